#include <errno.h>
#include <inttypes.h>

#include "common/units.h"
#include "tests/support/test.h"

#define HOUR (60 * MINUTE)

TEST(sizes_are_read_as_people_write_them) {
        static const struct {
                const char *text;
                uint64_t size;
        } cases[] = {
                { "0", 0 },
                { "512M", 512 * MIB },
                { "8G", 8 * GIB },
                { "1.5GiB", 3 * GIB / 2 },
                { "8 GB", 8000000000 },
                { " 5 gib ", 5 * GIB },
                { "5368709120", 5 * GIB },
                { ".5k", 512 },
                { "100 bytes", 100 },
                { "0.1234567891234P", 138999987234189 },
        };

        for (size_t i = 0; i < ELEMENTS(cases); i++) {
                uint64_t size = 1;
                assert_ok(size_parse(cases[i].text, &size));
                if (size != cases[i].size)
                        FAIL("%s gave %" PRIu64, cases[i].text, size);
        }
}

TEST(what_is_no_size_is_refused) {
        static const char *const wrong[] = { "",      " ",   "lots",  "G",   "-1G",  "1,5G",
                                             "1.000", "8G8", "8 G B", "1e9", "0x10", "." };
        uint64_t size = 7;

        for (size_t i = 0; i < ELEMENTS(wrong); i++)
                if (size_parse(wrong[i], &size) != -EINVAL)
                        FAIL("took '%s'", wrong[i]);
        assert_int_equal(size_parse("8192P", &size), -ERANGE);
        assert_int_equal(size_parse("18446744073709551617", &size), -ERANGE);
        assert_int_equal(size, 7);
}

static usec_t duration_of(const char *text, usec_t bare_unit) {
        usec_t duration = 1;

        assert_ok(duration_parse(text, bare_unit, &duration));
        return duration;
}

TEST(times_are_read_as_people_write_them) {
        assert_int_equal(duration_of("500ms", 0), 500 * MILLISECOND);
        assert_int_equal(duration_of("30 seconds", 0), 30 * SECOND);
        assert_int_equal(duration_of("5m", 0), 5 * MINUTE);
        assert_int_equal(duration_of("1h 30m", 0), 90 * MINUTE);
        assert_int_equal(duration_of("1.5D", 0), 36 * HOUR);
        assert_int_equal(duration_of("1w", 0), 168 * HOUR);
}

TEST(a_bare_time_needs_a_default_unit) {
        usec_t duration;

        assert_int_equal(duration_of("2.5", SECOND), 2500 * MILLISECOND);
        assert_int_equal(duration_of("0", 0), 0);
        assert_int_equal(duration_parse("30", 0, &duration), -EINVAL);
        assert_int_equal(duration_parse("1m30", SECOND, &duration), -EINVAL);
        assert_int_equal(duration_parse("1 2s", SECOND, &duration), -EINVAL);
        assert_int_equal(duration_parse("", SECOND, &duration), -EINVAL);
        assert_int_equal(duration_parse("999999999999d", 0, &duration), -ERANGE);
}

TEST(values_are_printed_in_the_largest_unit_that_fits) {
        assert_string_equal(size_format(0).text, "0 B");
        assert_string_equal(size_format(1023).text, "1023 B");
        assert_string_equal(size_format(1536).text, "1.5 KiB");
        assert_string_equal(size_format(MIB - 1).text, "1 MiB");
        assert_string_equal(size_format(UINT64_MAX).text, "16384 PiB");
        assert_string_equal(duration_format(0).text, "0s");
        assert_string_equal(duration_format(500 * MILLISECOND).text, "500ms");
        assert_string_equal(duration_format(90 * SECOND).text, "1.5m");
}

TEST(what_is_printed_can_be_read_back) {
        for (uint64_t value = 1; value < INT64_MAX / 4; value = value * 3 + 1) {
                uint64_t size = 0;
                assert_ok(size_parse(size_format(value).text, &size));
                assert_in_range(size, value - value / 20, value + value / 20);
                assert_in_range(duration_of(duration_format(value).text, 0), value - value / 20, value + value / 20);
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(sizes_are_read_as_people_write_them),
                cmocka_unit_test(what_is_no_size_is_refused),
                cmocka_unit_test(times_are_read_as_people_write_them),
                cmocka_unit_test(a_bare_time_needs_a_default_unit),
                cmocka_unit_test(values_are_printed_in_the_largest_unit_that_fits),
                cmocka_unit_test(what_is_printed_can_be_read_back),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
