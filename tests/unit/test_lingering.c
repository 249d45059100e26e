#include "kmod/lingering.h"
#include "tests/support/test.h"

/* How many of 10,000 chances it takes, if each ends the same way. */
static unsigned chances_taken(struct lingering *lingering, bool found_request, usec_t elapsed) {
        unsigned taken = 0;

        for (unsigned i = 0; i < 10000; i++)
                if (lingering_is_due(lingering)) {
                        lingering_note(lingering, found_request, elapsed);
                        taken++;
                }
        return taken;
}

TEST(it_goes_on_while_it_pays) {
        assert_int_equal(chances_taken(&(struct lingering){ 0 }, true, 10), 10000);
}

TEST(it_becomes_rare_for_a_slow_caller_and_comes_back_for_a_quick_one) {
        struct lingering lingering = { 0 };

        assert_in_range(chances_taken(&lingering, false, LINGER_TIME), 1, 50);
        assert_in_range(chances_taken(&lingering, true, 10), 9700, 10000);
}

TEST(it_becomes_rare_on_a_busy_machine_even_if_requests_come) {
        assert_in_range(chances_taken(&(struct lingering){ 0 }, true, 3 * MILLISECOND), 1, 50);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(it_goes_on_while_it_pays),
                cmocka_unit_test(it_becomes_rare_for_a_slow_caller_and_comes_back_for_a_quick_one),
                cmocka_unit_test(it_becomes_rare_on_a_busy_machine_even_if_requests_come),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
