#include "devices/estimator.h"
#include "tests/support/test.h"

TEST(the_first_samples_replace_the_guess_with_their_mean) {
        struct estimator estimator = estimator_for_storage();

        estimator_add_latency(&estimator, 1000);
        assert_int_equal(estimator_predict(&estimator, 0), 1000);
        estimator_add_latency(&estimator, 3000);
        estimator_add_transfer(&estimator, 1000, 500);
        assert_int_equal(estimator_predict(&estimator, 100), 2050);
        assert_int_equal(estimator_pipe_size(&estimator), 4000);
}

static usec_t latency_after_a_jump(struct estimator estimator) {
        for (int i = 0; i < 200; i++)
                estimator_add_latency(&estimator, 1000);
        estimator_add_latency(&estimator, 2000);
        return estimator_predict(&estimator, 0);
}

TEST(a_network_is_followed_ten_times_as_fast_as_a_disk) {
        assert_int_equal(latency_after_a_jump(estimator_for_network()), 1100);
        assert_int_equal(latency_after_a_jump(estimator_for_storage()), 1010);
}

TEST(samples_of_no_size_or_no_time_do_no_harm) {
        struct estimator estimator = estimator_for_network();

        estimator_add_transfer(&estimator, 0, 100);
        assert_int_equal(estimator.time_per_byte.samples, 0);
        estimator_add_transfer(&estimator, 100, 0);
        estimator_add_latency(&estimator, 10);
        assert_int_equal(estimator_pipe_size(&estimator), 1000000);
}

static struct estimator settled_at(usec_t latency) {
        struct estimator estimator = estimator_for_storage();

        for (int i = 0; i < 200; i++)
                estimator_add_latency(&estimator, latency);
        return estimator;
}

TEST(three_samples_in_a_row_that_are_far_off_start_it_over) {
        static const usec_t jumps[][2] = { { MILLISECOND, 100 * MILLISECOND }, { 100 * MILLISECOND, MILLISECOND } };

        for (size_t i = 0; i < ELEMENTS(jumps); i++) {
                struct estimator estimator = settled_at(jumps[i][0]);

                for (int sample = 0; sample < 3; sample++)
                        estimator_add_latency(&estimator, jumps[i][1]);
                assert_int_equal(estimator_predict(&estimator, 0), jumps[i][1]);
        }
}

TEST(outliers_between_usual_samples_do_not) {
        struct estimator estimator = settled_at(MILLISECOND);

        for (int i = 0; i < 6; i++)
                estimator_add_latency(&estimator, i % 3 == 2 ? MILLISECOND : 100 * MILLISECOND);
        assert_in_range(estimator_predict(&estimator, 0), MILLISECOND, 5 * MILLISECOND);
}

TEST(nor_does_a_hiccup_in_a_disks_first_reads) {
        struct estimator estimator = estimator_for_storage();

        for (int i = 0; i < 4; i++)
                estimator_add_latency(&estimator, i % 2 == 0 ? 30 * MILLISECOND : 300);
        assert_int_equal(estimator_predict(&estimator, 0), 300);
}

TEST(bandwidth_is_averaged_as_time_per_byte) {
        struct estimator estimator = estimator_for_storage();

        estimator_add_transfer(&estimator, 1000, 1000);
        estimator_add_transfer(&estimator, 1000, 3000);
        assert_int_equal(estimator_bytes_per_second(&estimator), 500000);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_first_samples_replace_the_guess_with_their_mean),
                cmocka_unit_test(a_network_is_followed_ten_times_as_fast_as_a_disk),
                cmocka_unit_test(samples_of_no_size_or_no_time_do_no_harm),
                cmocka_unit_test(three_samples_in_a_row_that_are_far_off_start_it_over),
                cmocka_unit_test(outliers_between_usual_samples_do_not),
                cmocka_unit_test(nor_does_a_hiccup_in_a_disks_first_reads),
                cmocka_unit_test(bandwidth_is_averaged_as_time_per_byte),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
