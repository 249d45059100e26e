/* What the laptop puts off on battery, and what it leaves undone on a metered link. */
#include "common/chunker.h"
#include "tests/sim/power.h"
#include "tests/sim/story.h"

#define DRAFT_SIZE (40 * KIB)
#define FILM_SIZE (4 * MIB)
#define WATCHED (768 * KIB)

static struct link_counters traffic(struct sim *sim) {
        return virtual_link_counters(sim_link(sim, LAPTOP));
}

static void save_draft(struct sim *sim) {
        CLEANUP(payload_unref) struct payload *draft = sim_noise(sim, DRAFT_SIZE);

        sim_write_bytes(sim, LAPTOP, "draft", payload_bytes(draft));
}

STORY(writes_leave_in_one_burst_after_30_seconds_without_what_was_overwritten) {
        sim_write(sim, LAPTOP, "draft", "");
        sim_settle(sim);
        sim_wait(sim, MINUTE);
        sim_set_power(sim, LAPTOP, true, false);
        struct link_counters before = traffic(sim);
        uint64_t commit = wolverine_cursor(sim_wolverine(sim, DESKTOP)).commit;

        for (unsigned i = 0; i < 5; i++) {
                save_draft(sim);
                sim_wait(sim, 5 * SECOND);
        }
        sim_write_files(sim, LAPTOP, "final", 1, DRAFT_SIZE);
        sim_wait(sim, 4 * SECOND);
        assert_int_equal(traffic(sim).messages_up, before.messages_up);

        sim_wait(sim, 2 * SECOND);
        assert_int_equal(sim_status(sim, LAPTOP).pending_ops, 0);
        assert_in_range(traffic(sim).bytes_up - before.bytes_up, 2 * DRAFT_SIZE, 3 * DRAFT_SIZE - 1);
        assert_reads_files(sim, DESKTOP, "final", 1, DRAFT_SIZE);
        assert_int_equal(wolverine_cursor(sim_wolverine(sim, DESKTOP)).commit, commit + 1);
}

static void add_with_delay(struct sim *sim, enum stick stick, usec_t delay) {
        sim_add_stick(sim, stick, LAPTOP, 16 * MIB);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, stick_name(stick), .delay = &delay });
}

static uint64_t written_to(struct sim *sim, enum stick stick) {
        return sim_device(sim, LAPTOP, stick_name(stick)).status.written_bytes;
}

STORY(a_queue_that_is_nearly_due_goes_along) {
        sim_write_files(sim, DESKTOP, "files", 1, DRAFT_SIZE);
        add_with_delay(sim, STICK, 50 * SECOND);
        add_with_delay(sim, CARD, 5 * MINUTE);
        sim_settle(sim);
        sim_set_power(sim, LAPTOP, true, false);

        assert_reads_files(sim, LAPTOP, "files", 1, DRAFT_SIZE);
        save_draft(sim);
        sim_wait(sim, 29 * SECOND);
        assert_int_equal(written_to(sim, STICK), 0);

        sim_wait(sim, 6 * SECOND);
        assert_int_equal(written_to(sim, STICK), 2 * DRAFT_SIZE);
        assert_int_equal(written_to(sim, CARD), 0);
}

/* Gives the bytes that came over the link beyond those that were read. */
static uint64_t start_to_watch(struct sim *sim, const char *path) {
        CLEANUP(handle_close) struct handle *film = sim_open(sim, LAPTOP, path);
        CLEANUP(payload_unref) struct payload *data = NULL;
        uint64_t before = traffic(sim).bytes_down;

        assert_ok(handle_read(film, 0, WATCHED, &data));
        sim_wait(sim, 10 * SECOND);
        return traffic(sim).bytes_down - before - WATCHED;
}

STORY(guessing_shrinks_on_battery_and_ends_on_a_metered_link) {
        sim_write_files(sim, DESKTOP, "films", 3, FILM_SIZE);
        sim_settle(sim);
        uint64_t on_mains = start_to_watch(sim, "films/0");

        sim_set_power(sim, LAPTOP, true, false);
        assert_in_range(start_to_watch(sim, "films/1"), CHUNK_SIZE_MAX + 1, on_mains - CHUNK_SIZE_MAX);

        /* Only the rest of the last chunk. */
        sim_set_power(sim, LAPTOP, false, true);
        assert_in_range(start_to_watch(sim, "films/2"), 0, CHUNK_SIZE_MAX);
}

STORY(a_guess_that_a_cache_fails_to_deliver_stays_off_a_metered_link) {
        sim_add_stick(sim, STICK, DESKTOP, 16 * MIB);
        sim_write_files(sim, DESKTOP, "films", 1, FILM_SIZE);
        sim_unplug(sim, STICK);
        sim_settle(sim);
        sim_plug(sim, STICK, LAPTOP);
        assert_true(sim_holding(sim, STICK, "films").whole);
        sim_set_power(sim, LAPTOP, false, true);

        sim_expect_errors(sim);
        virtual_disk_garble_reads(sim_stick(sim, STICK), 1);
        assert_in_range(start_to_watch(sim, "films/0"), 0, CHUNK_SIZE_MAX);
        assert_reads_files(sim, LAPTOP, "films", 1, FILM_SIZE);
        virtual_disk_garble_reads(sim_stick(sim, STICK), 0);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(writes_leave_in_one_burst_after_30_seconds_without_what_was_overwritten),
                cmocka_unit_test(a_queue_that_is_nearly_due_goes_along),
                cmocka_unit_test(guessing_shrinks_on_battery_and_ends_on_a_metered_link),
                cmocka_unit_test(a_guess_that_a_cache_fails_to_deliver_stays_off_a_metered_link),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
