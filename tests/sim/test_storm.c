/* Three clients work at once while things go wrong, and the promises must hold. See storm.h. */
#include "tests/sim/seeds.h"
#include "tests/sim/storm.h"
#include "tests/support/test.h"

#define SEEDS 400
#define REPLAYED_SEEDS 5

static void run_once(uint64_t seed) {
        storm_run(seed);
}

TEST(clients_that_work_at_once_keep_the_promises) {
        seeds_run(run_once, SEEDS);
}

TEST(a_seed_replays_exactly) {
        uint64_t previous = 0;

        for (uint64_t seed = 1; seed <= REPLAYED_SEEDS; seed++) {
                uint64_t trace = storm_run(seed);

                assert_int_equal(storm_run(seed), trace);
                assert_int_not_equal(trace, previous);
                previous = trace;
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(clients_that_work_at_once_keep_the_promises),
                cmocka_unit_test(a_seed_replays_exactly),
        };

        if (getenv("SEED"))
                cmocka_set_test_filter("clients_*");
        return cmocka_run_group_tests(tests, NULL, NULL);
}
