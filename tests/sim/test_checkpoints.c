/* Much unsent work: an open costs what is new, and no fault makes a checkpoint lie. */
#include <errno.h>
#include <stdio.h>

#include "common/pack.h"
#include "tests/sim/story.h"

/* With this, the overlay outgrows its memory after some hundred files. */
#define QUEUE_MEMORY MIB
#define STORE "journal/overlay"

struct name {
        char text[16];
};

static struct name name_of(unsigned number) {
        struct name name;

        (void) snprintf(name.text, sizeof(name.text), "file-%u", number);
        return name;
}

static void go_offline(struct sim *sim) {
        sim_expect_errors(sim);
        sim_settings(sim, LAPTOP)->queue_memory = QUEUE_MEMORY;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        assert_lists(sim, LAPTOP, "", "");
        sim_settle(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
}

static void go_online(struct sim *sim) {
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
}

/* Each holds its own name. */
static int try_write(struct sim *sim, unsigned number) {
        CLEANUP(handle_close) struct handle *file = NULL;
        struct name name = name_of(number);

        int r = sim_try_create(sim, LAPTOP, name.text, S_IFREG | 0644);
        if (r >= 0)
                r = kernel_open(sim_kernel(sim, LAPTOP), name.text, &file);
        if (r >= 0)
                r = handle_request(file, &(struct request){ REQUEST_WRITE, .data = bytes_of_string(name.text) }, NULL);
        sim_wait(sim, MILLISECOND);
        return r;
}

static void write_files(struct sim *sim, unsigned from, unsigned to) {
        for (unsigned i = from; i < to; i++)
                assert_ok(try_write(sim, i));
}

static void assert_has_files(struct sim *sim, enum machine client, unsigned count) {
        for (unsigned i = 0; i < count; i++)
                assert_reads(sim, client, name_of(i).text, name_of(i).text);
}

static bool has_store(struct sim *sim) {
        CLEANUP(virtual_disk_free) struct virtual_disk *copy = sim_copy_disk(sim, LAPTOP);

        return virtual_disk_damage_store(copy, STORE) != -ENOENT;
}

static uint64_t bytes_read_by_start(struct sim *sim) {
        uint64_t before = virtual_disk_counters(sim_disk(sim, LAPTOP)).read_bytes;

        sim_start(sim, LAPTOP);
        return virtual_disk_counters(sim_disk(sim, LAPTOP)).read_bytes - before;
}

TEST(an_open_reads_what_is_new_and_all_of_it_if_the_checkpoint_is_damaged) {
        CLEANUP(sim_free) struct sim *sim = sim_new(1);
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, PACK_SIZE_TARGET);

        sim_join(sim, DESKTOP);
        sim_join(sim, LAPTOP);
        go_offline(sim);
        for (unsigned i = 0; i < 8; i++) {
                sim_write_bytes(sim, LAPTOP, "film", payload_bytes(film));
                write_files(sim, 400 * i, 400 * (i + 1));
        }
        sim_wait(sim, MINUTE);

        sim_stop(sim, LAPTOP, END_BY_CRASH);
        uint64_t with_checkpoint = bytes_read_by_start(sim);
        assert_has_files(sim, LAPTOP, 3200);

        sim_stop(sim, LAPTOP, END_CLEANLY);
        assert_ok(virtual_disk_damage_store(sim_disk(sim, LAPTOP), STORE));
        assert_in_range(with_checkpoint, 1, bytes_read_by_start(sim) / 2);
        assert_has_files(sim, LAPTOP, 3200);

        go_online(sim);
        assert_has_files(sim, DESKTOP, 3200);
        sim_check_idle(sim);
        assert_false(has_store(sim));
}

STORY(a_store_that_fails_while_in_use_is_rebuilt) {
        go_offline(sim);
        write_files(sim, 0, 400);
        assert_true(has_store(sim));

        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), -EUCLEAN);
        kernel_set_hasty(sim_kernel(sim, LAPTOP), true);
        assert_int_equal(sim_try_create(sim, LAPTOP, "refused", S_IFREG | 0644), -EIO);
        kernel_set_hasty(sim_kernel(sim, LAPTOP), false);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), 0);

        sim_wait(sim, SECOND);
        assert_has_files(sim, LAPTOP, 400);
        go_online(sim);
        write_files(sim, 400, 410);
        sim_settle(sim);
        assert_has_files(sim, DESKTOP, 410);
}

static bool holds_or_is_unfinished(struct sim *sim, unsigned number) {
        CLEANUP(handle_close) struct handle *file = NULL;
        struct stat status;

        if (kernel_open(sim_kernel(sim, LAPTOP), name_of(number).text, &file) == -ENOENT)
                return false;
        assert_ok(handle_stat(file, &status));
        if (status.st_size > 0)
                assert_holds(file, bytes_of_string(name_of(number).text));
        return status.st_size > 0;
}

static unsigned files_before_second_checkpoint(void) {
        CLEANUP(sim_free) struct sim *sim = sim_new(1);
        unsigned count = 0;

        sim_join(sim, LAPTOP);
        go_offline(sim);
        for (unsigned checkpoints = 0; checkpoints < 2; count++) {
                uint64_t syncs = virtual_disk_counters(sim_disk(sim, LAPTOP)).syncs;

                assert_ok(try_write(sim, count));
                sim_wait(sim, 100 * MILLISECOND);
                checkpoints += count > 50 && virtual_disk_counters(sim_disk(sim, LAPTOP)).syncs > syncs;
        }
        assert_true(has_store(sim));
        return count;
}

/* False once the power outlasts all of it. */
static bool cut_power_at(uint64_t seed, uint64_t step, unsigned synced) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);
        unsigned written = synced, kept = synced;

        sim_join(sim, LAPTOP);
        go_offline(sim);
        write_files(sim, 0, synced);
        sim_fsync(sim, LAPTOP);

        virtual_disk_power_cut_at(sim_disk(sim, LAPTOP), step);
        uint64_t commits = virtual_disk_counters(sim_disk(sim, LAPTOP)).commits;
        while (written < synced + 12 && try_write(sim, written) >= 0)
                written++;
        sim_wait(sim, SECOND);
        if (!virtual_disk_fault_struck(sim_disk(sim, LAPTOP))) {
                virtual_disk_power_cut_at(sim_disk(sim, LAPTOP), 0);
                assert_true(virtual_disk_counters(sim_disk(sim, LAPTOP)).commits > commits);
                return false;
        }

        sim_restart(sim, LAPTOP, END_BY_CRASH);
        while (holds_or_is_unfinished(sim, kept))
                kept++;
        for (unsigned i = kept + 1; i <= written; i++)
                assert_absent(sim, LAPTOP, name_of(i).text);
        assert_has_files(sim, LAPTOP, kept);

        go_online(sim);
        assert_false(sim_reports_lost_data(sim, LAPTOP));
        sim_join(sim, DESKTOP);
        assert_has_files(sim, DESKTOP, kept);
        return true;
}

TEST(a_power_cut_at_any_step_of_a_checkpoint_leaves_a_state_that_existed) {
        unsigned count = files_before_second_checkpoint();
        uint64_t step = 1;

        while (cut_power_at(step, step, count - 6))
                step++;
        assert_true(step > 24);
}

STORY(a_restart_at_any_point_of_the_upload_shows_every_file) {
        go_offline(sim);
        write_files(sim, 0, 1500);
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, 1);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        for (unsigned round = 0; sim_status(sim, LAPTOP).pending_ops > 0; round++) {
                uint64_t pending = sim_status(sim, LAPTOP).pending_ops;

                while (sim_status(sim, LAPTOP).pending_ops == pending)
                        assert_true(scheduler_step(sim_scheduler(sim), sim_now(sim) + MINUTE));
                sim_wait(sim, (usec_t) (payload_data(noise)[0] % 4 + round) * 5 * MILLISECOND);
                sim_fsync(sim, LAPTOP);
                virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
                sim_wait(sim, round % 3 == 0 ? MINUTE : 0);
                sim_restart(sim, LAPTOP, round % 2 ? END_BY_CRASH : END_BY_POWER_CUT);
                for (unsigned i = 0; i < 1500; i += 50)
                        assert_reads(sim, LAPTOP, name_of(i).text, name_of(i).text);
                virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        }
        sim_settle(sim);
        assert_has_files(sim, DESKTOP, 1500);
}

STORY(a_file_that_was_only_open_does_not_outlive_a_restart) {
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, 10 * KIB);

        go_offline(sim);
        go_online(sim);
        sim_write_bytes(sim, LAPTOP, "scratch", payload_bytes(noise));
        struct handle *file = sim_open(sim, LAPTOP, "scratch");
        sim_unlink(sim, LAPTOP, "scratch");
        sim_settle(sim);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        write_files(sim, 0, 400);
        assert_holds(file, payload_bytes(noise));
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        assert_true(has_store(sim));

        go_online(sim);
        sim_wait(sim, MINUTE);
        assert_false(has_store(sim));
}

STORY(offline_work_is_synced_at_a_pause_and_then_nothing_wakes) {
        go_offline(sim);
        write_files(sim, 0, 3);
        sim_wait(sim, 10 * SECOND);
        sim_restart(sim, LAPTOP, END_BY_POWER_CUT);
        assert_has_files(sim, LAPTOP, 3);

        write_files(sim, 3, 5);
        sim_wait(sim, 2 * MINUTE);
        struct virtual_disk_counters before = virtual_disk_counters(sim_disk(sim, LAPTOP));
        sim_wait(sim, 60 * MINUTE);
        assert_int_equal(virtual_disk_counters(sim_disk(sim, LAPTOP)).steps, before.steps);
}

/* The crash comes between the cache's write and the mark that settles. */
TEST(what_the_cache_shows_is_not_replayed_over_newer_changes) {
        for (uint64_t step = 1;; step++) {
                CLEANUP(sim_free) struct sim *sim = sim_new(1);

                sim_join(sim, DESKTOP);
                sim_join(sim, LAPTOP);
                sim_expect_errors(sim);
                sim_write(sim, LAPTOP, "own", "text");
                while (sim_status(sim, LAPTOP).pending_ops > 0)
                        assert_true(scheduler_step(sim_scheduler(sim), sim_now(sim) + MINUTE));
                sim_sync(sim, DESKTOP);
                sim_rename(sim, DESKTOP, "own", "moved");
                sim_sync(sim, DESKTOP);

                virtual_disk_crash_at(sim_disk(sim, LAPTOP), step);
                sim_wait(sim, MINUTE);
                if (!virtual_disk_fault_struck(sim_disk(sim, LAPTOP))) {
                        virtual_disk_crash_at(sim_disk(sim, LAPTOP), 0);
                        assert_true(step > 2);
                        return;
                }
                virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
                sim_restart(sim, LAPTOP, END_BY_CRASH);

                struct handle *own = NULL, *moved = NULL;
                assert_true((kernel_open(sim_kernel(sim, LAPTOP), "own", &own) < 0) !=
                            (kernel_open(sim_kernel(sim, LAPTOP), "moved", &moved) < 0));
                virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        }
}

STORY(a_replay_does_not_lay_an_edit_on_another_version_than_it_was_made_to) {
        CLEANUP(payload_unref) struct payload *content = NULL;

        sim_write(sim, LAPTOP, "log", "one ");
        while (sim_status(sim, LAPTOP).pending_ops > 0)
                assert_true(scheduler_step(sim_scheduler(sim), sim_now(sim) + MINUTE));
        sim_sync(sim, DESKTOP);
        sim_append(sim, DESKTOP, "log", "two ");
        sim_sync(sim, DESKTOP);
        sim_wait(sim, 50 * MILLISECOND);
        assert_reads(sim, LAPTOP, "log", "one two ");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_append(sim, LAPTOP, "log", "three");
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "log");
        assert_int_equal(handle_read(file, 0, KIB, &content), -ENETDOWN);

        go_online(sim);
        assert_holds(file, bytes_of_string("one two three"));
}

static void outlast_read_errors(struct sim *sim, usec_t duration) {
        go_offline(sim);
        write_files(sim, 0, 400);
        assert_true(has_store(sim));

        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), -EIO);
        assert_int_equal(sim_try_create(sim, LAPTOP, "refused", S_IFREG | 0644), -EIO);
        sim_wait(sim, duration);
        assert_int_equal(sim_try_create(sim, LAPTOP, "refused", S_IFREG | 0644), -EIO);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), 0);
        sim_wait(sim, 2 * SECOND);
}

STORY(after_read_errors_in_the_store_unsent_work_is_shown_again) {
        outlast_read_errors(sim, 5 * MINUTE);
        assert_has_files(sim, LAPTOP, 400);
}

STORY(after_read_errors_in_the_store_unsent_work_is_sent) {
        /* So short that the last transaction is still open. */
        outlast_read_errors(sim, SECOND);
        go_online(sim);
        assert_null(sim_status(sim, LAPTOP).trouble);
        assert_has_files(sim, DESKTOP, 400);
}

STORY(a_failed_call_that_took_effect_is_shown) {
        go_offline(sim);
        write_files(sim, 0, 400);
        sim_wait(sim, MINUTE);
        sim_make_folder(sim, LAPTOP, "folder");
        sim_write(sim, LAPTOP, "folder/file", "old");
        assert_reads(sim, LAPTOP, "folder/file", "old");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "folder/file");
        struct request write = { REQUEST_WRITE, .data = bytes_of_string("new") };

        sim_expect_errors(sim);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), -EIO);
        assert_int_equal(handle_request(file, &write, NULL), -EIO);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), 0);
        sim_wait(sim, MINUTE);
        go_online(sim);
        assert_reads(sim, DESKTOP, "folder/file", "new");
        assert_holds(file, bytes_of_string("new"));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_open_reads_what_is_new_and_all_of_it_if_the_checkpoint_is_damaged),
                cmocka_unit_test(a_store_that_fails_while_in_use_is_rebuilt),
                cmocka_unit_test(a_power_cut_at_any_step_of_a_checkpoint_leaves_a_state_that_existed),
                cmocka_unit_test(a_restart_at_any_point_of_the_upload_shows_every_file),
                cmocka_unit_test(a_file_that_was_only_open_does_not_outlive_a_restart),
                cmocka_unit_test(offline_work_is_synced_at_a_pause_and_then_nothing_wakes),
                cmocka_unit_test(a_replay_does_not_lay_an_edit_on_another_version_than_it_was_made_to),
                cmocka_unit_test(what_the_cache_shows_is_not_replayed_over_newer_changes),
                cmocka_unit_test(after_read_errors_in_the_store_unsent_work_is_shown_again),
                cmocka_unit_test(after_read_errors_in_the_store_unsent_work_is_sent),
                cmocka_unit_test(a_failed_call_that_took_effect_is_shown),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
