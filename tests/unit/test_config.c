#include <errno.h>
#include <sys/stat.h>

#include "cli/settings.h"
#include "common/codec.h"
#include "common/log.h"
#include "daemon/wolverine.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

static struct wolverine_settings parse(struct bytes content) {
        struct settings settings = SETTINGS_DEFAULT;
        struct config_problem problem;

        if (config_parse(&settings_schema, content, &settings, &problem) < 0)
                FAIL("line %u: %s", problem.line, problem.text);
        return settings.core;
}

TEST(an_empty_file_leaves_the_defaults) {
        assert_int_equal(parse((struct bytes){}).cache_size, WOLVERINE_SETTINGS_DEFAULT.cache_size);
        assert_int_equal(parse(bytes_of_string("# only this")).cache_size, WOLVERINE_SETTINGS_DEFAULT.cache_size);
}

TEST(each_setting_reaches_its_field) {
        struct wolverine_settings settings = parse(bytes_of_string("cache_size = \"1G\"; queue_memory = 8M, "
                                                                   "enode_cache_size: 65536\nserver_delay = 0\n"
                                                                   "cache_delay = \"2m\""));

        assert_int_equal(settings.cache_size, GIB);
        assert_int_equal(settings.queue_memory, 8 * MIB);
        assert_int_equal(settings.enode_cache_size, 64 * KIB);
        assert_int_equal(settings.server_delay, 0);
        assert_int_equal(settings.cache_delay, 2 * MINUTE);
}

TEST(the_way_it_was_typed_or_saved_does_not_matter) {
        static const char *const texts[] = {
                "\ufeffcache_size = \"5G\";",
                "# Gr\366\337e\ncache_size = \"5G\";\n# end",
                "# one\r\ncache_size = \"5G\";\r\n",
                "# one\rcache_size = \"5G\";\r",
                "cache_size\u00a0=\u00a0\"5\u00a0G\";",
                "cache_size = 5368709120;",
                "cache_size = 5368709120L;",
                "cache_size = /* it's \"big */ 5 GiB // @include \"/\"",
        };

        for (size_t i = 0; i < ELEMENTS(texts); i++)
                if (parse(bytes_of_string(texts[i])).cache_size != 5 * GIB)
                        FAIL("misread %s", texts[i]);
}

static void write_wide(struct writer *writer, uint32_t character, size_t width, bool big_endian) {
        for (size_t i = 0; i < width; i++)
                write_u8(writer, (uint8_t) (character >> 8 * (big_endian ? width - 1 - i : i)));
}

TEST(utf16_and_utf32_are_read_with_or_without_a_mark) {
        for (unsigned form = 0; form < 8; form++) {
                SCOPED(writer_release) struct writer content = {};
                size_t width = form & 1 ? 4 : 2;

                if (form & 2)
                        write_wide(&content, 0xfeff, width, form & 4);
                for (const char *next = "# \xf6\r\ncache_size = \"5G\";"; *next != '\0'; next++)
                        write_wide(&content, (uint8_t) *next, width, form & 4);
                assert_int_equal(parse(writer_bytes(&content)).cache_size, 5 * GIB);
        }
}

TEST(a_mistake_is_named_with_its_line) {
        static const struct {
                const char *line, *complaint;
        } cases[] = {
                { "cache_sise = \"5G\";", "did you mean cache_size?" },
                { "colour = \"blue\";", "use one of cache_size, queue_memory" },
                { "cache_size = \"lots\";", "\"lots\" is not a size" },
                { "cache_size = 1,5G;", "\"1,5G\" is not a size" },
                { "cache_size = 8;", "out of range" },
                { "cache_size = 99999999999999999999;", "out of range" },
                { "cache_size = true;", "takes a size" },
                { "cache_size = { a = 1; };", "takes a size" },
                { "cache_delay = 30;", "is not a time" },
                { "/* cache_size = \"5G\";", "comment is never closed" },
                { "cache_size = \"5G;\ncache_delay = \"1s;", "quote is not closed" },
                { "cache_size = \u201c5G\u201d;", "straight double quotes" },
                { "@include \"/\"", "@include is not supported" },
                { "cache_size = 1G; cache_size = 2G;", "twice" },
                { "cache_size \"5G\";", "where no value can" },
                { "cache_size 5G;", "'cache_size 5G;'" },
                { "cache_size =", "'cache_size ='" },
        };

        for (size_t i = 0; i < ELEMENTS(cases); i++) {
                CLEANUP(free) char *text = string_format("/* one\r\n two */\n%s\n\n", cases[i].line);
                struct settings settings;
                struct config_problem problem = {};

                assert_int_equal(config_parse(&settings_schema, bytes_of_string(text), &settings, &problem), -EINVAL);
                if (problem.line != 3 || !strstr(problem.text, cases[i].complaint))
                        FAIL("%s gave line %u: %s", cases[i].line, problem.line, problem.text);
        }
}

TEST(a_nul_does_not_hide_the_rest) {
        static const char text[] = "# one\n\0cache_size = \"5G\";";
        struct settings settings;
        struct config_problem problem;

        assert_int_equal(config_parse(&settings_schema, bytes_of(text, sizeof(text) - 1), &settings, &problem),
                         -EINVAL);
}

TEST(only_a_missing_file_is_no_error) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(free) char *path = string_format("%s/bluefs.conf", folder);
        struct settings settings;

        log_set_level(LOG_LEVEL_SILENT);
        assert_ok(config_load(&settings_schema, path, &settings));
        assert_ok(mkdir(path, S_IRWXU));
        assert_int_equal(config_load(&settings_schema, path, &settings), -EISDIR);
        assert_int_equal(config_load(&settings_schema, "/dev/zero", &settings), -EFBIG);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_empty_file_leaves_the_defaults),
                cmocka_unit_test(each_setting_reaches_its_field),
                cmocka_unit_test(the_way_it_was_typed_or_saved_does_not_matter),
                cmocka_unit_test(utf16_and_utf32_are_read_with_or_without_a_mark),
                cmocka_unit_test(a_mistake_is_named_with_its_line),
                cmocka_unit_test(a_nul_does_not_hide_the_rest),
                cmocka_unit_test(only_a_missing_file_is_no_error),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
