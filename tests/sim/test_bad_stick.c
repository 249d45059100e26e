/* A cache that hangs, crawls, fills up, turns read-only, lies or vanishes. */
#include <errno.h>

#include "tests/sim/sticks.h"
#include "tests/sim/story.h"

#define FILES 8
#define FILE_SIZE (40 * KIB)
#define STICK_SIZE (64 * MIB)
#define QUEUE_MEMORY (2 * MIB)
#define ROUNDS 4

/* Only the stick and the server have the files that the laptop is about to read. */
static struct virtual_disk *bring_stick(struct sim *sim) {
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_write_files(sim, DESKTOP, "work", FILES, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_settings(sim, LAPTOP)->queue_memory = QUEUE_MEMORY;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_sync(sim, LAPTOP);
        sim_plug(sim, STICK, LAPTOP);
        assert_true(sim_holding(sim, STICK, "work").whole);
        sim_expect_errors(sim);
        return sim_stick(sim, STICK);
}

static void assert_reads_within(struct sim *sim, usec_t limit) {
        usec_t start = sim_now(sim);

        assert_reads_files(sim, LAPTOP, "work", FILES, FILE_SIZE);
        assert_in_range(sim_now(sim) - start, 0, limit);
}

/* Several times what the queues hold. */
static void assert_writer_is_not_held_up(struct sim *sim) {
        usec_t start = sim_now(sim);

        sim_write_files(sim, LAPTOP, "flood", 3 * QUEUE_MEMORY / (256 * KIB), 256 * KIB);
        sim_fsync(sim, LAPTOP);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_FLUSH, "server" });
        assert_in_range(sim_now(sim) - start, 0, 2 * SECOND);
        assert_in_range(sim_status(sim, LAPTOP).queue_memory, 0, QUEUE_MEMORY);
}

static void assert_is_used_again(struct sim *sim) {
        sim_write_files(sim, LAPTOP, "later", FILES, FILE_SIZE);
        sim_sync(sim, LAPTOP);
        assert_trouble(sim, LAPTOP, "stick", NULL);
        sim_unplug(sim, STICK);

        sim_set_offline(sim, DESKTOP, true);
        sim_plug(sim, STICK, DESKTOP);
        assert_reads_files(sim, DESKTOP, "later", FILES, FILE_SIZE);
}

/* Through bursts with data, with names alone, and with nothing. */
static void assert_trouble_is_steady(struct sim *sim, const char *words) {
        for (unsigned round = 0; round < ROUNDS; round++) {
                CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, FILE_SIZE);

                sim_write_bytes(sim, LAPTOP, "work/noise", payload_bytes(noise));
                for (unsigned syncs = 0; syncs < 3; syncs++) {
                        sim_sync(sim, LAPTOP);
                        assert_trouble(sim, LAPTOP, "stick", words);
                }
                sim_unlink(sim, LAPTOP, "work/noise");
                sim_sync(sim, LAPTOP);
                assert_trouble(sim, LAPTOP, "stick", words);
                assert_true(sim_try_order(sim, LAPTOP, &(struct device_order){ ORDER_FLUSH, "stick" }, NULL) < 0);
        }
        sim_check_idle(sim);
        assert_trouble(sim, LAPTOP, "stick", words);
}

STORY(a_read_falls_through_on_a_miss) {
        virtual_disk_wipe(bring_stick(sim), DEVICE_FOLDER "/packs");
        assert_reads_within(sim, SECOND);
        sim_sync(sim, LAPTOP);
        assert_is_used_again(sim);
}

STORY(a_read_falls_through_on_an_error) {
        struct virtual_disk *stick = bring_stick(sim);

        virtual_disk_fail_reads(stick, -EIO);
        assert_reads_within(sim, SECOND);
        assert_trouble(sim, LAPTOP, "stick", "cannot be read");
        virtual_disk_fail_reads(stick, 0);
        assert_is_used_again(sim);
}

STORY(a_read_falls_through_on_garbage) {
        struct virtual_disk *stick = bring_stick(sim);

        virtual_disk_garble_reads(stick, 2);
        assert_reads_within(sim, SECOND);
        virtual_disk_garble_reads(stick, 0);
        assert_is_used_again(sim);
}

STORY(a_damaged_chunk_is_filled_again) {
        virtual_disk_flip_any(bring_stick(sim), DEVICE_FOLDER "/packs");
        assert_reads_within(sim, SECOND);
        sim_unplug(sim, STICK);

        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        sim_set_offline(sim, TABLET, true);
        sim_plug(sim, STICK, TABLET);
        assert_reads_files(sim, TABLET, "work", FILES, FILE_SIZE);
}

STORY(garbage_now_and_then_does_not_cost_it_its_affinity) {
        struct virtual_disk *stick = bring_stick(sim);
        struct device_order attach = { ORDER_ATTACH, .folder = stick_folder(STICK) };

        sim_pin(sim, STICK, "work");
        sim_unplug(sim, STICK);
        sim_insert(sim, STICK, DESKTOP);
        virtual_disk_garble_reads(stick, 4);
        for (unsigned attempt = 0; attempt < 10; attempt++)
                if (sim_try_order(sim, DESKTOP, &attach, NULL) >= 0)
                        sim_order(sim, DESKTOP, (struct device_order){ ORDER_DETACH, "stick" });
        virtual_disk_garble_reads(stick, 0);
        sim_order(sim, DESKTOP, attach);
        assert_true(sim_holding(sim, STICK, "work").pinned);
}

STORY(one_that_hangs_is_passed_over) {
        struct virtual_disk *stick = bring_stick(sim);

        virtual_disk_slow_down(stick, "", USEC_NEVER);
        assert_reads_within(sim, 3 * SECOND);
        assert_writer_is_not_held_up(sim);
        assert_ok(sim_try_sync(sim, LAPTOP, 15 * SECOND));
        assert_trouble(sim, LAPTOP, "stick", "does not answer");
        virtual_disk_slow_down(stick, "", 0);
        sim_wait(sim, SECOND);
        assert_is_used_again(sim);
}

STORY(one_that_hangs_can_be_detached_and_pulled) {
        virtual_disk_slow_down(bring_stick(sim), "", USEC_NEVER);
        sim_write(sim, LAPTOP, "notes", "text");
        assert_int_equal(sim_try_order(sim, LAPTOP, &(struct device_order){ ORDER_DETACH, "stick" }, NULL), -ETIMEDOUT);
        sim_pull(sim, STICK);
        virtual_disk_slow_down(sim_stick(sim, STICK), "", 0);
        sim_wait(sim, SECOND);
        sim_plug(sim, STICK, LAPTOP);
        assert_is_used_again(sim);
}

STORY(one_that_crawls_is_passed_over) {
        struct virtual_disk *stick = bring_stick(sim);

        virtual_disk_slow_down(stick, "", 300 * MILLISECOND);
        assert_reads_within(sim, 5 * SECOND);
        assert_writer_is_not_held_up(sim);
        virtual_disk_slow_down(stick, "", 0);
        assert_is_used_again(sim);
}

STORY(one_that_is_read_only_has_steady_trouble) {
        struct virtual_disk *stick = bring_stick(sim);

        sim_pin(sim, STICK, "work");
        virtual_disk_fail_writes(stick, -EROFS);
        assert_writer_is_not_held_up(sim);
        assert_trouble_is_steady(sim, "make it writable");
        assert_reads_within(sim, SECOND);
        assert_true(sim_device(sim, LAPTOP, "stick").status.read_bytes >= FILES * FILE_SIZE);
        virtual_disk_fail_writes(stick, 0);
        assert_is_used_again(sim);
}

static void fill_up(struct sim *sim, uint64_t room) {
        struct virtual_disk *stick = bring_stick(sim);

        sim_pin(sim, STICK, "work");
        virtual_disk_set_capacity(stick, virtual_disk_counters(stick).used + room);
        assert_writer_is_not_held_up(sim);
        assert_trouble_is_steady(sim, "free some space");
        virtual_disk_set_capacity(stick, GIB);
        assert_is_used_again(sim);
}

STORY(one_that_is_full_has_steady_trouble) {
        fill_up(sim, 0);
}

STORY(so_has_one_with_room_for_names_alone) {
        fill_up(sim, 30 * KIB);
}

STORY(room_that_was_freed_counts_at_once) {
        struct virtual_disk *stick = bring_stick(sim);
        struct device_order grow = { ORDER_SET, "stick", .size = 2 * STICK_SIZE };

        virtual_disk_set_capacity(stick, STICK_SIZE);
        assert_int_equal(sim_try_order(sim, LAPTOP, &grow, NULL), -EFBIG);
        virtual_disk_set_capacity(stick, GIB);
        sim_order(sim, LAPTOP, grow);
}

STORY(what_a_failed_burst_left_is_not_built_upon_before_it_is_durable) {
        struct virtual_disk *stick = sim_stick(sim, STICK);
        struct disk_space space;

        sim_join(sim, TABLET);
        sim_add_stick(sim, STICK, LAPTOP, 16 * MIB);
        sim_pin(sim, STICK, "");
        for (uint64_t room = 256; room <= 2 * KIB; room += 256) {
                CLEANUP(free) char *folder = string_format("%u", (unsigned) room);
                CLEANUP(free) char *later = string_format("after-%s", folder);

                sim_expect_errors(sim);
                sim_unplug(sim, STICK);
                sim_plug(sim, STICK, LAPTOP);
                struct disk *medium = virtual_disk_open(stick);
                assert_ok(disk_space(medium, &space));
                disk_close(medium);
                virtual_disk_set_capacity(stick, space.total - space.available + room);
                sim_make_folder(sim, LAPTOP, folder);
                sim_wait(sim, 2 * SECOND);
                sim_write_files(sim, LAPTOP, later, 8, 0);
                sim_wait(sim, 2 * SECOND);
                sim_order(sim, LAPTOP, (struct device_order){ ORDER_DETACH, "stick" });

                virtual_disk_set_capacity(stick, GIB);
                sim_order(sim, LAPTOP, (struct device_order){ ORDER_ATTACH, .folder = stick_folder(STICK) });
                sim_sync(sim, LAPTOP);
                sim_yank(sim, STICK);

                sim_set_offline(sim, TABLET, true);
                sim_plug(sim, STICK, TABLET);
                assert_lists(sim, TABLET, folder, "");
                sim_unplug(sim, STICK);
                sim_plug(sim, STICK, LAPTOP);
        }
}

STORY(one_that_vanishes_unannounced_is_detached) {
        bring_stick(sim);
        sim_pull(sim, STICK);
        assert_reads_within(sim, SECOND);
        assert_writer_is_not_held_up(sim);
        sim_sync(sim, LAPTOP);
        assert_false(sim_device(sim, LAPTOP, "stick").status.attached);
        sim_plug(sim, STICK, LAPTOP);
        assert_is_used_again(sim);
}

STORY(one_that_was_elsewhere_unnoticed_goes_on) {
        bring_stick(sim);
        sim_sync(sim, LAPTOP);
        sim_pull(sim, STICK);
        sim_plug(sim, STICK, DESKTOP);
        sim_write_files(sim, DESKTOP, "between", FILES, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_plug(sim, STICK, LAPTOP);
        sim_sync(sim, LAPTOP);
        assert_reads_files(sim, LAPTOP, "between", FILES, FILE_SIZE);
        assert_is_used_again(sim);
}

STORY(a_local_cache_that_hangs_is_passed_over) {
        struct virtual_disk *home = sim_disk(sim, LAPTOP);

        bring_stick(sim);
        assert_reads_within(sim, SECOND);
        sim_unplug(sim, STICK);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_sync(sim, LAPTOP);

        virtual_disk_slow_down(home, "cache/", USEC_NEVER);
        assert_reads_within(sim, 3 * SECOND);
        assert_writer_is_not_held_up(sim);
        assert_ok(sim_try_sync(sim, LAPTOP, 70 * SECOND));
        assert_trouble(sim, LAPTOP, "local", "does not answer");

        virtual_disk_slow_down(home, "", 0);
        sim_wait(sim, SECOND);
        sim_sync(sim, LAPTOP);
        assert_trouble(sim, LAPTOP, "local", NULL);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_set_offline(sim, LAPTOP, true);
        assert_reads_files(sim, LAPTOP, "flood", 3 * QUEUE_MEMORY / (256 * KIB), 256 * KIB);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_read_falls_through_on_a_miss),
                cmocka_unit_test(a_read_falls_through_on_an_error),
                cmocka_unit_test(a_read_falls_through_on_garbage),
                cmocka_unit_test(a_damaged_chunk_is_filled_again),
                cmocka_unit_test(garbage_now_and_then_does_not_cost_it_its_affinity),
                cmocka_unit_test(one_that_hangs_is_passed_over),
                cmocka_unit_test(one_that_hangs_can_be_detached_and_pulled),
                cmocka_unit_test(one_that_crawls_is_passed_over),
                cmocka_unit_test(one_that_is_read_only_has_steady_trouble),
                cmocka_unit_test(one_that_is_full_has_steady_trouble),
                cmocka_unit_test(so_has_one_with_room_for_names_alone),
                cmocka_unit_test(room_that_was_freed_counts_at_once),
                cmocka_unit_test(what_a_failed_burst_left_is_not_built_upon_before_it_is_durable),
                cmocka_unit_test(one_that_vanishes_unannounced_is_detached),
                cmocka_unit_test(one_that_was_elsewhere_unnoticed_goes_on),
                cmocka_unit_test(a_local_cache_that_hangs_is_passed_over),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
