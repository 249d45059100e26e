#include <signal.h>

#include "kmod/patience.h"
#include "tests/support/test.h"

#define BIT(signal) (1U << ((signal) - (1)))

static usec_t patience_with(unsigned own, unsigned shared, unsigned blocked) {
        CLEANUP(free)
        char *status = string_format("Name:\tSigPnd:ff\nSigPnd:\t%016x\nShdPnd:\t%016x\nSigBlk:\t%016x\n", own, shared,
                                     blocked);

        return patience_of_status(status);
}

TEST(a_dying_caller_is_let_go_at_once) {
        assert_int_equal(patience_with(BIT(SIGKILL), BIT(SIGTERM) | BIT(SIGCHLD), 0), PATIENCE_DYING);
}

TEST(a_signal_that_may_mean_stop_ends_a_long_wait) {
        assert_int_equal(patience_with(0, BIT(SIGINT) | BIT(SIGCHLD), 0), PATIENCE_SIGNALLED);
        /* As for a suspend, which wakes a thread without any signal. */
        assert_int_equal(patience_with(0, 0, 0), PATIENCE_SIGNALLED);
        assert_int_equal(patience_of_thread(0), PATIENCE_SIGNALLED);
}

TEST(routine_signals_do_not) {
        assert_int_equal(patience_with(BIT(SIGURG), BIT(SIGCHLD), 0), PATIENCE_ROUTINE);
        assert_int_equal(patience_with(0, BIT(SIGCHLD) | BIT(SIGINT), BIT(SIGINT)), PATIENCE_ROUTINE);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_dying_caller_is_let_go_at_once),
                cmocka_unit_test(a_signal_that_may_mean_stop_ends_a_long_wait),
                cmocka_unit_test(routine_signals_do_not),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
