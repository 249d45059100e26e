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
        assert_int_equal(estimator.transfer_samples, 0);
        estimator_add_transfer(&estimator, 100, 0);
        estimator_add_latency(&estimator, 10);
        assert_int_equal(estimator_pipe_size(&estimator), 1000000);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_first_samples_replace_the_guess_with_their_mean),
                cmocka_unit_test(a_network_is_followed_ten_times_as_fast_as_a_disk),
                cmocka_unit_test(samples_of_no_size_or_no_time_do_no_harm),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
