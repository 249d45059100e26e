#include "cli/progress_bar.h"
#include "common/memory.h"
#include "tests/support/test.h"

static void assert_shows(const struct progress *progress, const char *expected) {
        CLEANUP(free) char *bar = progress_bar(progress);

        assert_string_equal(bar, expected);
}

TEST(the_first_count_gives_no_rate) {
        struct progress progress = {};

        progress_note(&progress, 4 * MIB, 16 * MIB, SECOND);
        assert_shows(&progress, "[####            ] 4 MiB of 16 MiB");
}

TEST(the_second_gives_the_rate_and_the_time_left) {
        struct progress progress = {};

        progress_note(&progress, 4 * MIB, 16 * MIB, SECOND);
        progress_note(&progress, 8 * MIB, 16 * MIB, 2 * SECOND);
        assert_shows(&progress, "[########        ] 8 MiB of 16 MiB, 2 MiB/s, 5s left");
}

TEST(a_transfer_that_starts_over_forgets_its_rate) {
        struct progress progress = {};

        progress_note(&progress, 4 * MIB, 16 * MIB, SECOND);
        progress_note(&progress, 8 * MIB, 16 * MIB, SECOND);
        progress_note(&progress, 0, 2 * MIB, SECOND);
        assert_shows(&progress, "[                ] 0 B of 2 MiB");
}

TEST(more_than_was_expected_fills_the_bar_and_no_more) {
        struct progress progress = {};

        progress_note(&progress, 3 * MIB, 2 * MIB, SECOND);
        assert_shows(&progress, "[################] 3 MiB of 3 MiB");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_first_count_gives_no_rate),
                cmocka_unit_test(the_second_gives_the_rate_and_the_time_left),
                cmocka_unit_test(a_transfer_that_starts_over_forgets_its_rate),
                cmocka_unit_test(more_than_was_expected_fills_the_bar_and_no_more),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
