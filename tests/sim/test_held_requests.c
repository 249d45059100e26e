/* A device goes away, or the daemon does, while emulation holds a request up. */
#include <errno.h>

#include "tests/sim/kernel_cache.h"
#include "tests/sim/power.h"
#include "tests/sim/story.h"

#define FILES 4
#define SIZE (8 * KIB)
/* A hard disk is asleep by then. */
#define TIME_TO_SLEEP (3 * MINUTE)
/* Less than any of these devices takes to wake. */
#define A_MOMENT (100 * MILLISECOND)

struct held_read {
        struct request request;
        bool finished;
        int result;
};

static void on_read(struct request *request, int result) {
        struct held_read *read = CONTAINER_OF(request, struct held_read, request);

        assert_false(read->finished);
        read->finished = true;
        read->result = result;
}

static void start_read(struct sim *sim, unsigned number, struct held_read *read) {
        CLEANUP(free) char *path = string_format("files/%u", number);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, path);

        *read = (struct held_read){ { REQUEST_READ, .node = file->node, .range = { 0, SIZE }, .done = on_read } };
        wolverine_submit(sim_wolverine(sim, LAPTOP), &read->request);
        sim_wait(sim, A_MOMENT);
        assert_false(read->finished);
}

/* The link is metered, so that the stick is read though it sleeps. */
static void hold_read_on_stick(struct sim *sim, struct held_read *read) {
        sim_write_files(sim, DESKTOP, "files", FILES, SIZE);
        sim_settle(sim);
        sim_add_stick(sim, STICK, LAPTOP, 16 * MIB);
        sim_pin(sim, STICK, "files");
        sim_emulate(sim, LAPTOP, "stick", "hdd");
        sim_set_power(sim, LAPTOP, false, true);
        sim_sync(sim, LAPTOP);
        sim_wait(sim, TIME_TO_SLEEP);
        assert_string_equal(sim_gauge(sim, LAPTOP, "stick").mode, "standby");
        start_read(sim, 0, read);
}

static void assert_succeeds_soon(struct sim *sim, struct held_read *read) {
        assert_true(scheduler_run_until(sim_scheduler(sim), &read->finished, SECOND));
        assert_ok(read->result);
        assert_reads_files(sim, LAPTOP, "files", FILES, SIZE);
        sim_check_idle(sim);
}

STORY(a_read_survives_the_detaching_of_its_stick) {
        struct held_read read;

        hold_read_on_stick(sim, &read);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_DETACH, "stick", .parting = PARTING_FAST });
        assert_false(virtual_disk_is_open(sim_stick(sim, STICK)));
        assert_succeeds_soon(sim, &read);
}

STORY(a_read_survives_the_pulling_of_its_stick) {
        struct held_read read;

        sim_expect_errors(sim);
        hold_read_on_stick(sim, &read);
        sim_yank(sim, STICK);
        assert_succeeds_soon(sim, &read);
}

/* The second must not be started on a stick that has gone. */
STORY(a_stick_is_pulled_while_one_burst_is_held_up_and_the_next_is_due) {
        sim_expect_errors(sim);
        sim_write_files(sim, DESKTOP, "files", FILES, SIZE);
        sim_settle(sim);
        sim_add_stick(sim, STICK, LAPTOP, 16 * MIB);
        sim_emulate(sim, LAPTOP, "stick", "hdd");
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "stick", .delay = &(usec_t){ MILLISECOND } });
        sim_wait(sim, TIME_TO_SLEEP);

        for (unsigned i = 0; i < 2; i++) {
                (void) assert_reads_file(sim, LAPTOP, "files", i, SIZE);
                sim_wait(sim, A_MOMENT);
        }
        assert_true(sim_device(sim, LAPTOP, "stick").status.queued_ops >= 2);

        sim_yank(sim, STICK);
        assert_reads_files(sim, LAPTOP, "files", FILES, SIZE);
        sim_check_idle(sim);
        assert_int_equal(sim_status(sim, LAPTOP).queue_memory, 0);
}

STORY(the_daemon_ends_while_the_network_wakes) {
        sim_write_files(sim, DESKTOP, "files", FILES, SIZE);
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "files", "0 1 2 3");
        sim_emulate(sim, LAPTOP, "server", "cellular");

        for (enum ending ending = END_CLEANLY; ending <= END_BY_POWER_CUT; ending++) {
                struct held_read read;

                sim_sync(sim, LAPTOP);
                sim_wait(sim, MINUTE);
                start_read(sim, ending, &read);
                sim_restart(sim, LAPTOP, ending);
                assert_int_equal(read.result, -ECANCELED);
        }
        assert_reads_files(sim, LAPTOP, "files", FILES, SIZE);
}

STORY(the_daemon_ends_while_its_disk_wakes_for_a_read_and_a_burst) {
        sim_write_files(sim, DESKTOP, "files", FILES, SIZE);
        sim_settle(sim);
        assert_reads_files(sim, LAPTOP, "files", FILES, SIZE);
        sim_emulate(sim, LAPTOP, "local", "hdd");

        for (enum ending ending = END_CLEANLY; ending <= END_BY_POWER_CUT; ending++) {
                CLEANUP(free) char *note = string_format("note %d", ending);
                struct held_read read;

                sim_sync(sim, LAPTOP);
                sim_set_power(sim, LAPTOP, true, true);
                sim_wait(sim, TIME_TO_SLEEP);
                sim_write(sim, DESKTOP, note, "news for the cache");
                sim_sync(sim, DESKTOP);
                sim_write(sim, LAPTOP, "draft", note);
                start_read(sim, ending, &read);
                sim_fsync(sim, LAPTOP);
                sim_wait(sim, A_MOMENT);
                assert_true(sim_device(sim, LAPTOP, "local").status.queued_ops > 0);

                sim_restart(sim, LAPTOP, ending);
                assert_int_equal(read.result, -ECANCELED);
                sim_settle(sim);
                assert_reads(sim, DESKTOP, "draft", note);
                assert_reads(sim, LAPTOP, note, "news for the cache");
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_read_survives_the_detaching_of_its_stick),
                cmocka_unit_test(a_read_survives_the_pulling_of_its_stick),
                cmocka_unit_test(a_stick_is_pulled_while_one_burst_is_held_up_and_the_next_is_due),
                cmocka_unit_test(the_daemon_ends_while_the_network_wakes),
                cmocka_unit_test(the_daemon_ends_while_its_disk_wakes_for_a_read_and_a_burst),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
