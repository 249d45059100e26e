/* The switch for the network, and what a laptop does on waking. */
#include <errno.h>

#include "tests/sim/story.h"

static struct device *server_of(struct sim *sim, enum machine client) {
        return wolverine_server(sim_wolverine(sim, client));
}

STORY(a_month_offline_sends_nothing_and_loses_nothing) {
        sim_write(sim, LAPTOP, "notes", "at home");
        sim_settle(sim);

        remote_set_offline(server_of(sim, LAPTOP), true);
        struct link_counters before = virtual_link_counters(sim_link(sim, LAPTOP));
        sim_append(sim, LAPTOP, "notes", ", at sea");
        usec_t start = sim_now(sim);
        assert_int_equal(sim_try_sync(sim, LAPTOP, MINUTE), -ENETDOWN);
        assert_in_range(sim_now(sim) - start, 0, SECOND);

        sim_wait(sim, MINUTE * 60 * 24 * 30);
        struct link_counters after = virtual_link_counters(sim_link(sim, LAPTOP));
        assert_int_equal(after.bytes_up, before.bytes_up);
        assert_int_equal(after.dials, before.dials);
        assert_non_null(strstr(sim_status(sim, LAPTOP).trouble, "bluefs online"));

        remote_set_offline(server_of(sim, LAPTOP), false);
        sim_wait(sim, 5 * SECOND);
        assert_reads(sim, DESKTOP, "notes", "at home, at sea");
}

STORY(nothing_wakes_while_offline) {
        sim_write(sim, LAPTOP, "notes", "at home");
        sim_settle(sim);
        sim_stop(sim, DESKTOP, END_CLEANLY);
        remote_set_offline(server_of(sim, LAPTOP), true);
        sim_append(sim, LAPTOP, "notes", ", at sea");
        sim_stop(sim, SERVER, END_CLEANLY);
        sim_wait(sim, 10 * MINUTE);

        uint64_t events = scheduler_events_fired(sim_scheduler(sim));
        sim_wait(sim, 600 * MINUTE);
        assert_int_equal(scheduler_events_fired(sim_scheduler(sim)), events);
        sim_start(sim, SERVER);
}

STORY(switching_at_any_moment_applies_each_change_once) {
        char expected[64] = "";

        sim_write(sim, LAPTOP, "log", "");
        sim_settle(sim);
        for (size_t i = 0; i < sizeof(expected) - 1; i++) {
                sim_append(sim, LAPTOP, "log", "x");
                expected[i] = 'x';
                remote_set_offline(server_of(sim, LAPTOP), false);
                sim_wait(sim, i * i * 500);
                if (i % 3 == 0)
                        remote_reconnect(server_of(sim, LAPTOP));
                remote_set_offline(server_of(sim, LAPTOP), i % 2 == 0);
        }
        remote_set_offline(server_of(sim, LAPTOP), false);
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "log");
        assert_reads(sim, DESKTOP, "log", expected);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_month_offline_sends_nothing_and_loses_nothing),
                cmocka_unit_test(nothing_wakes_while_offline),
                cmocka_unit_test(switching_at_any_moment_applies_each_change_once),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
