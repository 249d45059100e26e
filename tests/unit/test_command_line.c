#include "cli/command.h"
#include "cli/enrol.h"
#include "common/spelling.h"
#include "tests/support/test.h"

static const struct command example = {
        "example", "PATH", 1, 2, "", "", { { "listen", "HOST:PORT", "" }, { "json", NULL, "" } },
};

#define PARSE(arguments, ...)                                                                                          \
        arguments_parse(&example, ELEMENTS(((const char *[]){ __VA_ARGS__ })), (const char *[]){ __VA_ARGS__ },        \
                        (arguments_release(arguments), arguments))

TEST(options_stand_anywhere_in_either_form) {
        SCOPED(arguments_release) struct arguments arguments = {};

        assert_int_equal(PARSE(&arguments, "--listen", "a:1", "one", "--json", "-"), 0);
        assert_string_equal(arguments_option(&arguments, "listen"), "a:1");
        assert_non_null(arguments_option(&arguments, "json"));
        assert_int_equal(arguments.operands.count, 2);

        assert_int_equal(PARSE(&arguments, "--listen=a=b", "--", "--json"), 0);
        assert_string_equal(arguments_option(&arguments, "listen"), "a=b");
        assert_null(arguments_option(&arguments, "json"));
        assert_string_equal(arguments.operands.items[0], "--json");
}

TEST(wrong_usage_is_refused) {
        SCOPED(arguments_release) struct arguments arguments = {};

        log_set_level(LOG_LEVEL_SILENT);
        assert_int_equal(PARSE(&arguments, "--json"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "two", "three"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, ""), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "--listen"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "--listen", "--json"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "--listen=a", "--listen=b"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "--json=yes"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "--js"), EXIT_USAGE);
        assert_int_equal(PARSE(&arguments, "one", "-j"), EXIT_USAGE);
}

TEST(every_example_is_right_usage_of_its_command) {
        for (const struct command *command = commands; command->name; command++) {
                CLEANUP(free) char *start = string_format("bluefs %s", command->name);
                assert_memory_equal(command->example, start, strlen(start));

                CLEANUP(free) char *line = string_format("%s", command->example + strlen(start));
                const char *words[16];
                size_t count = 0;
                for (char *rest = line, *word; (word = strsep(&rest, " "));)
                        if (*word != '\0' && *word != '<')
                                words[count++] = word;

                SCOPED(arguments_release) struct arguments arguments;
                assert_int_equal(arguments_parse(command, count, words, &arguments), 0);
        }
}

static const char *meant(const char *typed) {
        struct spelling spelling = { .typed = typed };

        for (const struct command *command = commands; command->name; command++)
                spelling_consider(&spelling, command->name);
        return spelling.best;
}

TEST(a_slip_gets_a_suggestion_and_nonsense_none) {
        assert_string_equal(meant("sinc"), "sync");
        assert_string_equal(meant("snyc"), "sync");
        assert_string_equal(meant("STATUS"), "status");
        assert_string_equal(meant("stat"), "status");
        assert_string_equal(meant("unmout"), "unmount");
        assert_string_equal(meant("umount"), "unmount");
        assert_null(meant("frobnicate"));
        assert_null(meant(""));
}

TEST(any_host_name_gives_a_valid_label) {
        static const char *const cases[][2] = {
                { "ada.example.org", "ada" },
                { "-Ada's laptop_2", "Adaslaptop_2" },
                { "", "machine" },
                { "\u65e5", "machine" },
        };
        char label[LABEL_SIZE_MAX + 1];

        for (size_t i = 0; i < ELEMENTS(cases); i++) {
                label_from_host_name(cases[i][0], label);
                assert_string_equal(label, cases[i][1]);
                assert_true(label_is_valid(bytes_of_string(label)));
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(options_stand_anywhere_in_either_form),
                cmocka_unit_test(wrong_usage_is_refused),
                cmocka_unit_test(every_example_is_right_usage_of_its_command),
                cmocka_unit_test(a_slip_gets_a_suggestion_and_nonsense_none),
                cmocka_unit_test(any_host_name_gives_a_valid_label),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
