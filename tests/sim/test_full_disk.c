/* A client's disk is full, or fails. */
#include <errno.h>
#include <stdio.h>

#include "daemon/segments.h"
#include "tests/sim/story.h"

#define CAPACITY (24 * MIB)
#define FILE_SIZE (MIB / 2)

struct name {
        char text[32];
};

static struct name name_of(const char *prefix, unsigned number) {
        struct name name;
        snprintf(name.text, sizeof(name.text), "%s-%u", prefix, number);
        return name;
}

/* Each file is a stretch of its own. */
static struct bytes content_of(const struct payload *noise, unsigned number) {
        return bytes_of(payload_bytes(noise).data + number * FILE_SIZE, FILE_SIZE);
}

static int try_write(struct sim *sim, const char *path, struct bytes data) {
        int r = sim_try_create(sim, LAPTOP, path, S_IFREG | 0644);
        if (r < 0)
                return r;
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, path);
        return handle_request(file, &(struct request){ REQUEST_WRITE, .data = data }, NULL);
}

/* Gives how many files were written whole. */
static unsigned write_until_refused(struct sim *sim, const char *prefix, const struct payload *noise) {
        for (unsigned count = 0;; count++) {
                assert_true(count * FILE_SIZE < CAPACITY);
                int r = try_write(sim, name_of(prefix, count).text, content_of(noise, count));
                if (r < 0) {
                        assert_int_equal(r, -ENOSPC);
                        return count;
                }
        }
}

static void shrink_disk(struct sim *sim) {
        virtual_disk_set_capacity(sim_disk(sim, LAPTOP), CAPACITY);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "");
}

STORY(online_a_writer_waits_for_room_and_is_never_refused) {
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, 2 * CAPACITY);
        unsigned count = 2 * CAPACITY / FILE_SIZE;

        shrink_disk(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), 20 * MILLISECOND, 4 * MIB);
        for (unsigned i = 0; i < count; i++)
                assert_ok(try_write(sim, name_of("file", i).text, content_of(noise, i)));

        sim_settle(sim);
        for (unsigned i = 0; i < count; i += 7)
                assert_reads_bytes(sim, DESKTOP, name_of("file", i).text, content_of(noise, i));
}

STORY(offline_the_cache_gives_way_and_then_a_writer_is_refused) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, CAPACITY / 2), *noise = sim_noise(sim, CAPACITY);

        shrink_disk(sim);
        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_settle(sim);
        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_sync(sim, LAPTOP);
        assert_true(sim_status(sim, LAPTOP).devices[1].used > CAPACITY / 3);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        unsigned count = write_until_refused(sim, "file", noise);
        assert_true(count * FILE_SIZE > CAPACITY * 3 / 4);

        sim_unlink(sim, LAPTOP, "file-0");
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        assert_reads_bytes(sim, LAPTOP, "file-1", content_of(noise, 1));

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_absent(sim, DESKTOP, "file-0");
        for (unsigned i = 1; i < count; i++)
                assert_reads_bytes(sim, DESKTOP, name_of("file", i).text, content_of(noise, i));
        assert_ok(try_write(sim, "later", content_of(noise, 0)));
}

STORY(when_other_programs_take_the_last_byte_work_is_still_sent_and_files_can_be_deleted) {
        struct virtual_disk *disk = sim_disk(sim, LAPTOP);

        shrink_disk(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_write(sim, LAPTOP, "kept", "precious");
        sim_write(sim, LAPTOP, "doomed", "junk");
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used);

        sim_unlink(sim, LAPTOP, "doomed");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "kept");
        assert_reads(sim, DESKTOP, "kept", "precious");
}

STORY(a_seal_that_meets_a_full_disk_makes_room_for_itself) {
        struct virtual_disk *disk = sim_disk(sim, LAPTOP);

        shrink_disk(sim);
        sim_write(sim, LAPTOP, "kept", "precious");
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used);
        sim_wait(sim, MINUTE);
        assert_reads(sim, DESKTOP, "kept", "precious");
}

STORY(a_journal_that_cannot_be_written_gives_an_io_error_whatever_the_cause) {
        assert_lists(sim, LAPTOP, "", "");
        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), -ENOENT);
        assert_int_equal(try_write(sim, "file", bytes_of_string("text")), -EIO);
        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), 0);
        assert_ok(try_write(sim, "file", bytes_of_string("text")));
}

STORY(the_status_stops_saying_that_the_disk_is_full_once_it_has_room) {
        CLEANUP(payload_unref) struct payload *noise = sim_noise(sim, CAPACITY);

        shrink_disk(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        write_until_refused(sim, "file", noise);

        virtual_disk_set_capacity(sim_disk(sim, LAPTOP), 10 * CAPACITY);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_null(sim_status(sim, LAPTOP).trouble);
}

STORY(while_the_disk_cannot_be_read_the_server_answers) {
        sim_make_folder(sim, DESKTOP, "folder");
        sim_write(sim, DESKTOP, "folder/file", "text");
        sim_settle(sim);

        sim_expect_errors(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), 200 * MILLISECOND, MIB);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), -EIO);
        assert_reads(sim, LAPTOP, "folder/file", "text");
        sim_rename(sim, LAPTOP, "folder/file", "moved");
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), 0);
}

static void leave_a_move_to_a_slow_laptop(struct sim *sim) {
        sim_make_folder(sim, DESKTOP, "from");
        sim_make_folder(sim, DESKTOP, "to");
        sim_write(sim, DESKTOP, "from/file", "text");
        sim_settle(sim);

        /* A burst falls between any two answers of the server. */
        sim_settings(sim, LAPTOP)->cache_delay = MILLISECOND;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_settle(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), 400 * MILLISECOND, MIB);
        sim_expect_errors(sim);
}

STORY(a_cache_whose_index_cannot_be_read_works_from_memory) {
        leave_a_move_to_a_slow_laptop(sim);
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), -EIO);
        sim_rename(sim, LAPTOP, "from/file", "to/file");
        virtual_disk_fail_reads(sim_disk(sim, LAPTOP), 0);

        sim_settle(sim);
        assert_reads(sim, DESKTOP, "to/file", "text");
}

static size_t count_segments(struct sim *sim) {
        CLEANUP(disk_close) struct disk *home = virtual_disk_open(sim_disk(sim, LAPTOP));
        CLEANUP(free) uint64_t *numbers = NULL;
        size_t count = 0;

        assert_ok(segments_list(home, &numbers, &count));
        return count;
}

STORY(a_segment_that_could_not_be_removed_leaves_later) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, PACK_SIZE_TARGET);

        assert_lists(sim, LAPTOP, "", "");
        sim_expect_errors(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_write_bytes(sim, LAPTOP, "film", payload_bytes(film));
        sim_wait(sim, 2 * MINUTE);

        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), -EIO);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_sync(sim, LAPTOP);
        sim_wait(sim, MINUTE);
        assert_int_equal(count_segments(sim), 2);

        virtual_disk_fail_writes(sim_disk(sim, LAPTOP), 0);
        sim_sync(sim, LAPTOP);
        sim_wait(sim, MINUTE);
        assert_int_equal(count_segments(sim), 1);

        sim_restart(sim, LAPTOP, END_BY_POWER_CUT);
        sim_settle(sim);
        assert_null(sim_status(sim, LAPTOP).damage);
        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
}

struct flapping {
        struct event recovery;
        struct sim *sim;
};

static void end_read_errors(struct event *event) {
        virtual_disk_fail_reads(sim_disk(CONTAINER_OF(event, struct flapping, recovery)->sim, LAPTOP), 0);
}

static void fail_reads_at_each_answer(void *context, enum link_direction direction, struct bytes encoded) {
        struct flapping *flapping = context;
        (void) encoded;

        if (direction == LINK_TO_SERVER)
                return;
        virtual_disk_fail_reads(sim_disk(flapping->sim, LAPTOP), -EIO);
        scheduler_add(sim_scheduler(flapping->sim), &flapping->recovery, 0);
}

STORY(a_call_ends_although_the_cache_keeps_losing_what_it_has_fetched) {
        struct flapping flapping = { { end_read_errors }, sim };

        leave_a_move_to_a_slow_laptop(sim);
        virtual_link_tap(sim_link(sim, LAPTOP), fail_reads_at_each_answer, &flapping);
        /* It succeeds only if a rebuild happens to bring back enough. */
        int r = kernel_rename(sim_kernel(sim, LAPTOP), "from/file", "to/file", RENAME_MODE_REPLACE);
        assert_true(r == 0 || r == -EIO);

        virtual_link_tap(sim_link(sim, LAPTOP), NULL, NULL);
        sim_settle(sim);
        assert_reads(sim, DESKTOP, r == 0 ? "to/file" : "from/file", "text");
}

STORY(a_call_is_refused_when_it_and_the_seal_both_meet_a_full_disk) {
        struct virtual_disk *disk = sim_disk(sim, LAPTOP);

        shrink_disk(sim);
        sim_expect_errors(sim);
        sim_write(sim, LAPTOP, "kept", "precious");
        sim_settle(sim);
        sim_write(sim, LAPTOP, "doomed", "junk");

        /* The first time uses up the reserve. */
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used);
        sim_unlink(sim, LAPTOP, "doomed");
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used / 2);
        assert_int_equal(kernel_rename(sim_kernel(sim, LAPTOP), "kept", "moved", RENAME_MODE_REPLACE), -ENOSPC);

        virtual_disk_set_capacity(disk, CAPACITY);
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "kept");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_status_stops_saying_that_the_disk_is_full_once_it_has_room),
                cmocka_unit_test(while_the_disk_cannot_be_read_the_server_answers),
                cmocka_unit_test(a_journal_that_cannot_be_written_gives_an_io_error_whatever_the_cause),
                cmocka_unit_test(online_a_writer_waits_for_room_and_is_never_refused),
                cmocka_unit_test(offline_the_cache_gives_way_and_then_a_writer_is_refused),
                cmocka_unit_test(when_other_programs_take_the_last_byte_work_is_still_sent_and_files_can_be_deleted),
                cmocka_unit_test(a_seal_that_meets_a_full_disk_makes_room_for_itself),
                cmocka_unit_test(a_cache_whose_index_cannot_be_read_works_from_memory),
                cmocka_unit_test(a_segment_that_could_not_be_removed_leaves_later),
                cmocka_unit_test(a_call_ends_although_the_cache_keeps_losing_what_it_has_fetched),
                cmocka_unit_test(a_call_is_refused_when_it_and_the_seal_both_meet_a_full_disk),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
