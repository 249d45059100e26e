/* Networks that fail, machines that die, and devices that fall behind. */
#include <errno.h>
#include <string.h>

#include "common/message.h"
#include "common/pack.h"
#include "tests/sim/story.h"

STORY(a_client_reconnects_by_itself) {
        assert_lists(sim, DESKTOP, "", "");
        assert_lists(sim, LAPTOP, "", "");

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_CUT);
        sim_write(sim, DESKTOP, "notes", "written in a tunnel");
        sim_wait(sim, 10 * MINUTE);
        assert_false(sim_status(sim, DESKTOP).connected);
        assert_non_null(sim_status(sim, DESKTOP).trouble);
        assert_absent(sim, LAPTOP, "notes");

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_UP);
        sim_wait(sim, 2 * MINUTE);
        assert_reads(sim, LAPTOP, "notes", "written in a tunnel");
}

STORY(changes_are_pushed_again_after_the_server_has_crashed) {
        sim_write(sim, DESKTOP, "notes", "old");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "notes", "old");

        sim_restart(sim, SERVER, END_BY_POWER_CUT);
        sim_write(sim, DESKTOP, "notes", "new");
        sim_wait(sim, MINUTE);
        assert_reads(sim, LAPTOP, "notes", "new");
}

STORY(what_cannot_be_reached_is_not_taken_for_absent) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, MIB), *part = NULL;

        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "film");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_STALLED);
        assert_int_equal(handle_read(file, 0, MIB, &part), -ENETDOWN);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_sync(sim, LAPTOP);
        assert_holds(file, payload_bytes(film));
}

static void go_deaf_at_commit(void *link, enum link_direction direction, struct bytes encoded) {
        struct message message;

        assert_ok(message_decode(encoded, &message));
        if (direction == LINK_TO_SERVER && message.type == MESSAGE_COMMIT) {
                virtual_link_set_state(link, LINK_DEAF);
                virtual_link_tap(link, NULL, NULL);
        }
}

STORY(a_lost_reply_applies_nothing_twice) {
        sim_write(sim, DESKTOP, "log", "one ");
        sim_settle(sim);

        virtual_link_tap(sim_link(sim, DESKTOP), go_deaf_at_commit, sim_link(sim, DESKTOP));
        sim_append(sim, DESKTOP, "log", "two ");
        sim_write(sim, DESKTOP, "lock", "held");
        assert_int_equal(sim_try_sync(sim, DESKTOP, 2 * SECOND), -ETIMEDOUT);
        assert_int_not_equal(sim_status(sim, DESKTOP).pending_ops, 0);

        sim_sync(sim, LAPTOP);
        sim_append(sim, LAPTOP, "log", "three");
        sim_unlink(sim, LAPTOP, "lock");
        sim_sync(sim, LAPTOP);

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_UP);
        sim_settle(sim);
        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                assert_lists(sim, client, "", "log");
                assert_reads(sim, client, "log", "one two three");
        }
}

STORY(a_write_survives_a_crash_and_after_fsync_a_power_cut) {
        assert_lists(sim, DESKTOP, "", "");
        sim_settle(sim);
        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_CUT);

        sim_write(sim, DESKTOP, "returned", "safe from a crash");
        sim_restart(sim, DESKTOP, END_BY_CRASH);
        sim_write(sim, DESKTOP, "synced", "safe from a power cut");
        sim_fsync(sim, DESKTOP);
        sim_restart(sim, DESKTOP, END_BY_POWER_CUT);

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_UP);
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "returned", "safe from a crash");
        assert_reads(sim, LAPTOP, "synced", "safe from a power cut");
}

STORY(after_a_sync_a_write_survives_the_loss_of_its_machine) {
        sim_write(sim, DESKTOP, "thesis", "the only copy");
        sim_sync(sim, DESKTOP);
        sim_stop(sim, DESKTOP, END_BY_POWER_CUT);
        sim_restart(sim, SERVER, END_BY_POWER_CUT);

        sim_join(sim, TABLET);
        assert_reads(sim, TABLET, "thesis", "the only copy");
}

STORY(what_a_sync_has_shown_is_not_taken_back_by_a_power_cut) {
        for (unsigned round = 0; round < 8; round++) {
                sim_write(sim, LAPTOP, "notes", "its own");
                sim_settle(sim);
                sim_write(sim, DESKTOP, "notes", "newer");
                sim_settle(sim);

                sim_restart(sim, LAPTOP, END_BY_POWER_CUT);
                assert_reads(sim, LAPTOP, "notes", "newer");
        }
}

#define QUEUE_MEMORY (4 * MIB)
#define PIECE (128 * KIB)

static void assert_queues_within_cap(struct sim *sim, enum machine client) {
        assert_in_range(sim_status(sim, client).queue_memory, 0, QUEUE_MEMORY);
}

STORY(queue_memory_stays_under_its_cap) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 6 * QUEUE_MEMORY);

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                sim_settings(sim, client)->queue_memory = QUEUE_MEMORY;
                sim_restart(sim, client, END_CLEANLY);
        }
        sim_write(sim, DESKTOP, "film", "");
        CLEANUP(handle_close) struct handle *written = sim_open(sim, DESKTOP, "film");

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_STALLED);
        for (size_t at = 0; at < payload_bytes(film).size; at += PIECE) {
                write_at(written, at, bytes_of(payload_data(film) + at, PIECE));
                sim_wait(sim, 20 * MILLISECOND);
                assert_queues_within_cap(sim, DESKTOP);
        }

        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_UP);
        for (usec_t deadline = sim_now(sim) + 5 * MINUTE; sim_status(sim, DESKTOP).pending_bytes > 0;) {
                assert_true(scheduler_step(sim_scheduler(sim), deadline));
                assert_queues_within_cap(sim, DESKTOP);
        }
        sim_settle(sim);

        /* A reader whose cache is far slower than the network. */
        CLEANUP(handle_close) struct handle *read = sim_open(sim, LAPTOP, "film");

        virtual_loop_set_job_delay(sim_loop(sim, LAPTOP), 500 * MILLISECOND);
        for (size_t at = 0; at < payload_bytes(film).size; at += PIECE) {
                CLEANUP(payload_unref) struct payload *piece = NULL;

                assert_ok(handle_read(read, at, PIECE, &piece));
                assert_bytes_equal(payload_bytes(piece), bytes_of(payload_data(film) + at, PIECE));
                assert_queues_within_cap(sim, LAPTOP);
        }
}

static int keep_newest_log(void *context, const char *name) {
        char **newest = context;

        if (strstr(name, ".log") && (!*newest || strcmp(name, *newest) > 0)) {
                free(*newest);
                *newest = string_format("%s", name);
        }
        return 0;
}

static char *newest_log_path(struct virtual_disk *disk) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(disk);
        CLEANUP(free) char *newest = NULL;

        assert_ok(disk_list(home, "cache/log", keep_newest_log, &newest));
        assert_non_null(newest);
        return string_format("cache/log/%s", newest);
}

/* Cuts the cache's newest log file to at most size, and gives the size that it had. */
static uint64_t shorten_newest_log(struct virtual_disk *disk, uint64_t size) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(disk);
        CLEANUP(file_close) struct file *pack = NULL;
        CLEANUP(free) char *path = newest_log_path(disk);
        uint64_t had = 0;

        assert_ok(disk_open(home, path, FILE_UPDATE, &pack));
        assert_ok(file_size(pack, &had));
        assert_ok(file_truncate(pack, MIN(size, had)));
        return had;
}

STORY(a_cache_that_lost_its_end_does_not_deny_own_work) {
        struct handle *handle = NULL;

        sim_write(sim, LAPTOP, "early", "one");
        assert_lists(sim, LAPTOP, "", "early");
        sim_settle(sim);
        sim_stop(sim, LAPTOP, END_CLEANLY);

        sim_start(sim, LAPTOP);
        sim_write(sim, LAPTOP, "late", "two");
        sim_settle(sim);
        sim_wait(sim, 10 * MINUTE);
        sim_stop(sim, LAPTOP, END_CLEANLY);

        assert_true(shorten_newest_log(sim_disk(sim, LAPTOP), PACK_HEADER_SIZE) > PACK_HEADER_SIZE);
        virtual_disk_wipe(sim_disk(sim, LAPTOP), "cache/index");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_start(sim, LAPTOP);
        assert_int_equal(kernel_open(sim_kernel(sim, LAPTOP), "late", &handle), -ENETDOWN);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_sync(sim, LAPTOP);
        assert_reads(sim, LAPTOP, "early", "one");
        assert_reads(sim, LAPTOP, "late", "two");
}

STORY(a_cache_whose_log_ends_in_damage_does_not_go_back_in_time) {
        struct virtual_disk *disk = sim_disk(sim, LAPTOP);
        struct handle *handle = NULL;

        sim_write(sim, DESKTOP, "early", "one");
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "early");
        sim_write(sim, DESKTOP, "late", "two");
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "early late");
        sim_stop(sim, LAPTOP, END_CLEANLY);

        CLEANUP(free) char *pack = newest_log_path(disk);
        CLEANUP(virtual_disk_free) struct virtual_disk *sound = sim_copy_disk(sim, LAPTOP);
        uint64_t size = shorten_newest_log(disk, UINT64_MAX);

        sim_expect_errors(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        for (uint64_t kept = size - 1; kept > 100; kept -= 100) {
                sim_restore(sim, LAPTOP, sound);
                for (uint64_t offset = kept; offset < size; offset++)
                        assert_ok(virtual_disk_flip(sim_disk(sim, LAPTOP), pack, offset));
                virtual_disk_wipe(sim_disk(sim, LAPTOP), "cache/index");
                sim_start(sim, LAPTOP);
                assert_int_equal(kernel_open(sim_kernel(sim, LAPTOP), "late", &handle), -ENETDOWN);
                sim_stop(sim, LAPTOP, END_CLEANLY);
        }

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_start(sim, LAPTOP);
        assert_reads(sim, LAPTOP, "late", "two");
}

/* The start seals it. */
static void leave_work_that_cannot_be_synced(struct sim *sim) {
        assert_lists(sim, LAPTOP, "", "");
        sim_settle(sim);
        sim_expect_errors(sim);
        sim_write(sim, LAPTOP, "notes", "first");
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), -EIO);
}

STORY(work_that_a_power_cut_can_take_is_not_sent) {
        leave_work_that_cannot_be_synced(sim);
        assert_int_equal(sim_try_sync(sim, LAPTOP, MINUTE), -EIO);
        assert_non_null(strstr(sim_status(sim, LAPTOP).trouble, "cannot sync the journal"));
        sim_sync(sim, DESKTOP);
        assert_lists(sim, DESKTOP, "", "");

        sim_stop(sim, LAPTOP, END_BY_POWER_CUT);
        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), 0);
        sim_start(sim, LAPTOP);
        sim_write(sim, LAPTOP, "notes", "second");
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "notes");
        assert_reads(sim, DESKTOP, "notes", "second");
}

STORY(work_is_sent_by_itself_once_the_journal_can_be_synced_again) {
        leave_work_that_cannot_be_synced(sim);
        sim_wait(sim, MINUTE);
        assert_lists(sim, DESKTOP, "", "");

        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), 0);
        sim_wait(sim, 2 * MINUTE);
        assert_reads(sim, DESKTOP, "notes", "first");
        assert_null(sim_status(sim, LAPTOP).trouble);
}

STORY(a_write_to_the_conflict_copy_of_a_file_that_was_unlinked_here_is_kept) {
        sim_settings(sim, LAPTOP)->server_delay = MINUTE;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "");
        virtual_link_shape(sim_link(sim, LAPTOP), SECOND, MIB);
        sim_write(sim, LAPTOP, "a", "");
        sim_write(sim, DESKTOP, "a", "desktop");
        sim_sync(sim, DESKTOP);
        assert_int_equal(sim_try_sync(sim, LAPTOP, 100 * MILLISECOND), -ETIMEDOUT);
        sim_unlink(sim, LAPTOP, "a");
        for (uint64_t before = wolverine_cursor(sim_wolverine(sim, DESKTOP)).commit;
             wolverine_cursor(sim_wolverine(sim, LAPTOP)).commit <= before;)
                sim_wait(sim, 10 * MILLISECOND);
        sim_wait(sim, 50 * MILLISECOND);

        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "a.conflict");
        sim_append(sim, LAPTOP, copy, "laptop");
        sim_settle(sim);
        assert_reads(sim, DESKTOP, copy, "laptop");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_client_reconnects_by_itself),
                cmocka_unit_test(changes_are_pushed_again_after_the_server_has_crashed),
                cmocka_unit_test(what_cannot_be_reached_is_not_taken_for_absent),
                cmocka_unit_test(a_lost_reply_applies_nothing_twice),
                cmocka_unit_test(a_write_survives_a_crash_and_after_fsync_a_power_cut),
                cmocka_unit_test(after_a_sync_a_write_survives_the_loss_of_its_machine),
                cmocka_unit_test(what_a_sync_has_shown_is_not_taken_back_by_a_power_cut),
                cmocka_unit_test(queue_memory_stays_under_its_cap),
                cmocka_unit_test(a_cache_that_lost_its_end_does_not_deny_own_work),
                cmocka_unit_test(a_cache_whose_log_ends_in_damage_does_not_go_back_in_time),
                cmocka_unit_test(work_that_a_power_cut_can_take_is_not_sent),
                cmocka_unit_test(work_is_sent_by_itself_once_the_journal_can_be_synced_again),
                cmocka_unit_test(a_write_to_the_conflict_copy_of_a_file_that_was_unlinked_here_is_kept),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
