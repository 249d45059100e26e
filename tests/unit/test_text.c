#include "cli/text.h"
#include "tests/support/test.h"

static void assert_gives(char *(*convert)(const char *), const char *text, const char *expected) {
        CLEANUP(free) char *result = convert(text);

        assert_string_equal(result, expected);
}

TEST(a_terminal_gets_no_control_characters) {
        assert_gives(text_for_terminal, "caf\u00e9 \U0001f4be", "caf\u00e9 \U0001f4be");
        assert_gives(text_for_terminal, "a\033[2J\n\xff", "a\\x1b[2J\\x0a\\xff");
        assert_gives(text_for_terminal, "\xc2\x9b", "\\xc2\\x9b");
}

TEST(a_shell_gets_one_word) {
        assert_gives(text_for_shell, "/home/ada/BlueFS", "/home/ada/BlueFS");
        assert_gives(text_for_shell, "", "''");
        assert_gives(text_for_shell, "Ada's $(files)", "'Ada'\\''s $(files)'");
        assert_gives(text_for_shell, "it's\n\\", "$'it\\x27s\\x0a\\x5c'");
}

TEST(json_gets_valid_utf8) {
        CLEANUP(json_decref) json_t *value = text_for_json("\u00e9\xe9\xed\xa0\x80\n\xc3");

        assert_string_equal(json_string_value(value), "\u00e9\ufffd\ufffd\ufffd\ufffd\n\ufffd");
        assert_true(json_is_null(text_for_json(NULL)));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_terminal_gets_no_control_characters),
                cmocka_unit_test(a_shell_gets_one_word),
                cmocka_unit_test(json_gets_valid_utf8),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
