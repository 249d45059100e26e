/* The laptop's home is on the paper's microdrive, which sleeps, and its network is the paper's too. */
#include "tests/sim/power.h"
#include "tests/sim/story.h"

#define SPIN_UP (800 * MILLISECOND)
#define SMALL (8 * KIB)
#define LONG (3 * MIB)

/* The disk has the files in "files", and nothing of them is in memory. */
static void fall_asleep_with(struct sim *sim, unsigned count, size_t size) {
        virtual_link_shape(sim_link(sim, LAPTOP), 30 * MILLISECOND, 500 * KIB);
        sim_write_files(sim, DESKTOP, "files", count, size);
        sim_settle(sim);
        assert_reads_files(sim, LAPTOP, "files", count, size);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_emulate(sim, LAPTOP, "local", "microdrive");
        sim_emulate(sim, LAPTOP, "server", "802.11b");
        sim_sync(sim, LAPTOP);
        sim_wait(sim, MINUTE);
        assert_string_equal(sim_gauge(sim, LAPTOP, "local").mode, "standby");
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 0);
}

static uint64_t reads_of(struct sim *sim, const char *device) {
        return sim_gauge(sim, LAPTOP, device).reads;
}

static void read_part(struct handle *file, uint64_t offset, size_t size) {
        CLEANUP(payload_unref) struct payload *data = NULL;

        assert_ok(handle_read(file, offset, size, &data));
        assert_int_equal(payload_bytes(data).size, size);
}

STORY(a_small_read_leaves_the_disk_asleep) {
        fall_asleep_with(sim, 1, SMALL);

        assert_in_range(assert_reads_file(sim, LAPTOP, "files", 0, SMALL), 0, SPIN_UP / 4);
        assert_int_equal(reads_of(sim, "server"), 1);
        sim_wait(sim, 2 * MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 0);
}

STORY(a_trickle_of_small_reads_leaves_it_asleep_too) {
        fall_asleep_with(sim, 60, SMALL);

        for (unsigned i = 0; i < 60; i++) {
                (void) assert_reads_file(sim, LAPTOP, "files", i, SMALL);
                sim_wait(sim, 5 * SECOND);
        }
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 0);
}

STORY(offline_a_small_read_wakes_the_disk) {
        fall_asleep_with(sim, 1, SMALL);
        sim_set_offline(sim, LAPTOP, true);

        assert_in_range(assert_reads_file(sim, LAPTOP, "files", 0, SMALL), SPIN_UP, 2 * SPIN_UP);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 1);
}

STORY(a_long_read_starts_on_the_network_and_ends_on_the_disk) {
        fall_asleep_with(sim, 1, LONG);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "files/0");
        usec_t start = sim_now(sim);

        read_part(file, 0, SMALL);
        assert_in_range(sim_now(sim) - start, 0, SPIN_UP);
        assert_int_equal(reads_of(sim, "server"), 1);
        assert_int_equal(reads_of(sim, "local"), 0);

        read_part(file, 0, 2 * MIB);
        uint64_t from_server = reads_of(sim, "server");
        (void) assert_reads_file(sim, LAPTOP, "files", 0, LONG);
        assert_int_equal(reads_of(sim, "server"), from_server);
        assert_in_range(sim_device(sim, LAPTOP, "local").status.read_bytes, MIB, LONG);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 1);
}

STORY(many_small_reads_wake_the_disk_and_none_waits_for_that) {
        sim_settings(sim, LAPTOP)->switched_off = MECHANISM_SCOUTS;
        fall_asleep_with(sim, 100, SMALL);

        for (unsigned i = 0; i < 80; i++)
                assert_in_range(assert_reads_file(sim, LAPTOP, "files", i, SMALL), 0, SPIN_UP / 4);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 1);

        uint64_t from_disk = reads_of(sim, "local");
        for (unsigned i = 80; i < 100; i++)
                (void) assert_reads_file(sim, LAPTOP, "files", i, SMALL);
        assert_int_equal(reads_of(sim, "local"), from_disk + 20);
}

STORY(so_do_guesses_that_are_used) {
        fall_asleep_with(sim, 400, SMALL);

        for (unsigned i = 0; i < 400; i++)
                assert_in_range(assert_reads_file(sim, LAPTOP, "files", i, SMALL), 0, SPIN_UP - 1);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, 1);
        assert_true(reads_of(sim, "local") > reads_of(sim, "server"));
}

/* A read restarts its idle timer, which costs nothing if unsent work is about to do the same. */
STORY(a_disk_that_must_stay_awake_anyway_is_read_at_once) {
        fall_asleep_with(sim, 2, SMALL);
        sim_emulate(sim, LAPTOP, "local", "hdd");
        sim_set_power(sim, LAPTOP, true, false);
        sim_wait(sim, MINUTE);
        assert_string_equal(sim_gauge(sim, LAPTOP, "local").mode, "active");
        (void) assert_reads_file(sim, LAPTOP, "files", 0, SMALL);
        assert_int_equal(reads_of(sim, "local"), 0);

        sim_write(sim, LAPTOP, "draft", "unsent");
        (void) assert_reads_file(sim, LAPTOP, "files", 1, SMALL);
        assert_int_equal(reads_of(sim, "local"), 1);
}

/* The stick has affinity for the empty folder "pinned". */
static void fall_asleep_with_a_stick(struct sim *sim) {
        sim_make_folder(sim, DESKTOP, "pinned");
        sim_settle(sim);
        sim_add_stick(sim, STICK, LAPTOP, 16 * MIB);
        sim_pin(sim, STICK, "pinned");
        sim_unplug(sim, STICK);
        fall_asleep_with(sim, 1, LONG);
        sim_set_power(sim, LAPTOP, true, false);
        sim_plug(sim, STICK, LAPTOP);
        sim_wait(sim, 10 * MINUTE);
}

STORY(stocking_a_stick_does_not_wake_the_disk) {
        fall_asleep_with_a_stick(sim);
        struct gauge_reading before = sim_gauge(sim, LAPTOP, "local");
        assert_string_equal(before.mode, "standby");

        sim_rename(sim, DESKTOP, "files", "pinned/files");
        sim_wait(sim, 2 * MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").wakes, before.wakes);
        assert_int_equal(sim_holding(sim, STICK, "pinned").bytes, LONG);
}

STORY(a_read_that_meets_such_stocking_does_not_wait_for_a_silent_network) {
        fall_asleep_with_a_stick(sim);
        uint64_t before = reads_of(sim, "server");

        sim_rename(sim, DESKTOP, "files", "pinned/files");
        sim_sync(sim, DESKTOP);
        while (reads_of(sim, "server") == before)
                sim_wait(sim, 10 * MILLISECOND);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_STALLED);
        sim_expect_errors(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "pinned/files/0");
        usec_t start = sim_now(sim);
        read_part(file, 0, MIB);
        assert_in_range(sim_now(sim) - start, 0, 7 * SECOND);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_small_read_leaves_the_disk_asleep),
                cmocka_unit_test(a_trickle_of_small_reads_leaves_it_asleep_too),
                cmocka_unit_test(offline_a_small_read_wakes_the_disk),
                cmocka_unit_test(a_long_read_starts_on_the_network_and_ends_on_the_disk),
                cmocka_unit_test(many_small_reads_wake_the_disk_and_none_waits_for_that),
                cmocka_unit_test(so_do_guesses_that_are_used),
                cmocka_unit_test(a_disk_that_must_stay_awake_anyway_is_read_at_once),
                cmocka_unit_test(stocking_a_stick_does_not_wake_the_disk),
                cmocka_unit_test(a_read_that_meets_such_stocking_does_not_wait_for_a_silent_network),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
