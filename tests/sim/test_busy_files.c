/* Other machines change a file while this one never stops using it, so that it always has unsent changes to it. */
#include "tests/sim/story.h"

#define PAUSE (100 * MILLISECOND)

static void set(struct handle *file, unsigned fields, mode_t mode) {
        struct request request = { REQUEST_SET_ATTRIBUTES, .set = { fields, mode } };
        assert_ok(handle_request(file, &request, NULL));
}

static void keep_writing(struct sim *sim, struct handle *file, usec_t duration) {
        for (; duration >= PAUSE; duration -= PAUSE) {
                write_at(file, 0, bytes_of_string("L"));
                sim_wait(sim, PAUSE);
        }
}

static void keep_touching(struct sim *sim, struct handle *file, usec_t duration) {
        for (; duration >= PAUSE; duration -= PAUSE) {
                set(file, SET_ATIME_NOW, 0);
                sim_wait(sim, PAUSE);
        }
}

static void move_laptop_away(struct sim *sim) {
        virtual_link_shape(sim_link(sim, LAPTOP), 150 * MILLISECOND, MIB);
}

/* The laptop's edit of "f" has lost, and it is still writing "Lase precious" through the handle. */
static struct handle *lose_a_conflict(struct sim *sim) {
        sim_write(sim, DESKTOP, "f", "base");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "f", "base");
        struct handle *file = sim_open(sim, LAPTOP, "f");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        move_laptop_away(sim);
        sim_write(sim, DESKTOP, "f", "desktop");
        write_at(file, 4, bytes_of_string(" precious"));
        sim_sync(sim, DESKTOP);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        keep_writing(sim, file, 30 * SECOND);
        assert_reads(sim, LAPTOP, "f", "desktop");
        return file;
}

STORY(removing_the_winner_leaves_the_renamed_copy) {
        CLEANUP(handle_close) struct handle *file = lose_a_conflict(sim);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "f.conflict");

        sim_rename(sim, LAPTOP, copy, "keep");
        keep_writing(sim, file, 5 * SECOND);
        sim_unlink(sim, LAPTOP, "f");
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "keep");
        assert_reads(sim, DESKTOP, "keep", "Lase precious");
}

STORY(the_copy_can_take_the_winners_place) {
        CLEANUP(handle_close) struct handle *file = lose_a_conflict(sim);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "f.conflict");

        sim_rename(sim, LAPTOP, copy, "f");
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "f");
        assert_reads(sim, DESKTOP, "f", "Lase precious");
}

STORY(the_descriptor_and_the_copys_name_are_one_file) {
        CLEANUP(handle_close) struct handle *file = lose_a_conflict(sim);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "f.conflict"), *names = string_format("f %s", copy);

        sim_append(sim, LAPTOP, copy, " by name");
        write_at(file, 1, bytes_of_string("O"));
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", names);
        assert_reads(sim, DESKTOP, copy, "LOse precious by name");
}

STORY(the_move_to_a_copy_outlives_a_crash) {
        struct handle *file = lose_a_conflict(sim);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "f.conflict");

        write_at(file, 1, bytes_of_string("O"));
        sim_fsync(sim, LAPTOP);
        sim_wait(sim, PAUSE);
        handle_close(file);
        sim_restart(sim, LAPTOP, END_BY_CRASH);
        sim_settle(sim);
        assert_reads(sim, LAPTOP, copy, "LOse precious");
        assert_reads(sim, LAPTOP, "f", "desktop");
}

STORY(a_copy_that_another_machine_rewrites_is_shown_whole) {
        CLEANUP(handle_close) struct handle *file = lose_a_conflict(sim);
        keep_touching(sim, file, 5 * SECOND);
        CLEANUP(free) char *copy = sim_find(sim, DESKTOP, "f.conflict");

        sim_write(sim, DESKTOP, copy, "0123456789abcdefghij");
        keep_touching(sim, file, 5 * SECOND);
        assert_holds(file, bytes_of_string("0123456789abcdefghij"));
        write_at(file, 0, bytes_of_string("W"));
        sim_settle(sim);
        assert_reads(sim, DESKTOP, copy, "W123456789abcdefghij");
}

STORY(another_machines_link_and_mode_show_while_a_new_file_is_written) {
        move_laptop_away(sim);
        sim_write(sim, LAPTOP, "f", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "f");
        keep_writing(sim, file, 5 * SECOND);

        CLEANUP(handle_close) struct handle *on_desktop = sim_open(sim, DESKTOP, "f");
        assert_ok(kernel_link(sim_kernel(sim, DESKTOP), "f", "g"));
        set(on_desktop, SET_MODE, 0600);
        keep_writing(sim, file, 5 * SECOND);

        struct stat attributes;
        assert_ok(handle_stat(file, &attributes));
        assert_int_equal(attributes.st_nlink, 2);
        assert_int_equal(attributes.st_mode, S_IFREG | 0600);

        sim_unlink(sim, LAPTOP, "f");
        sim_append(sim, LAPTOP, "g", " precious");
        sim_settle(sim);
        assert_reads(sim, DESKTOP, "g", "Lase precious");
}

static void hold_back_changes(struct sim *sim, enum machine client) {
        sim_settings(sim, client)->server_delay = 10 * MINUTE;
        sim_restart(sim, client, END_CLEANLY);
        sim_settle(sim);
}

STORY(a_file_is_no_orphan_while_it_has_another_machines_name) {
        sim_write(sim, DESKTOP, "f", "base");
        hold_back_changes(sim, LAPTOP);

        assert_ok(kernel_link(sim_kernel(sim, LAPTOP), "f", "mine"));
        assert_ok(kernel_link(sim_kernel(sim, DESKTOP), "f", "theirs"));
        sim_wait(sim, 5 * SECOND);
        assert_reads(sim, LAPTOP, "theirs", "base");

        sim_unlink(sim, LAPTOP, "f");
        sim_unlink(sim, LAPTOP, "mine");
        sim_append(sim, LAPTOP, "theirs", " precious");
        sim_settle(sim);
        assert_reads(sim, DESKTOP, "theirs", "base precious");
}

STORY(a_file_that_was_shown_without_its_committed_inode_is_put_right) {
        sim_write(sim, DESKTOP, "f", "base");
        sim_sync(sim, DESKTOP);
        sim_wait(sim, SECOND);
        assert_reads(sim, LAPTOP, "f", "base");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_rename(sim, LAPTOP, "f", "g");
        sim_stop(sim, LAPTOP, END_BY_CRASH);
        sim_append(sim, DESKTOP, "f", " and much more");
        sim_sync(sim, DESKTOP);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_start(sim, LAPTOP);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "g");
        sim_settle(sim);
        assert_holds(file, bytes_of_string("base and much more"));
}

STORY(an_unlinked_file_stays_readable_when_another_machine_revives_it) {
        sim_write(sim, DESKTOP, "f", "base text");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *mine = sim_open(sim, LAPTOP, "f"), *theirs = sim_open(sim, DESKTOP, "f");

        write_at(mine, 0, bytes_of_string("L"));
        sim_unlink(sim, LAPTOP, "f");
        sim_settle(sim);
        write_at(theirs, 5, bytes_of_string("THEIRS"));
        sim_settle(sim);
        assert_holds(mine, bytes_of_string("Lase text"));
        assert_reads(sim, LAPTOP, "f", "base THEIRS");
}

STORY(rewriting_an_unlinked_file_takes_no_more_and_more_disk) {
        CLEANUP(payload_unref) struct payload *block = sim_noise(sim, MIB);

        virtual_disk_set_capacity(sim_disk(sim, LAPTOP), 100 * MIB);
        sim_write(sim, LAPTOP, "scratch", "x");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "scratch");
        sim_unlink(sim, LAPTOP, "scratch");

        for (unsigned i = 0; i < 150; i++) {
                if (i % 10 == 0)
                        sim_settle(sim);
                write_at(file, 0, payload_bytes(block));
        }
        assert_holds(file, payload_bytes(block));
}

STORY(an_unlinked_file_keeps_its_bytes_when_this_machine_rewrites_the_revived_one) {
        sim_write(sim, DESKTOP, "f", "base");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "f", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "f");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_unlink(sim, LAPTOP, "f");
        sim_append(sim, DESKTOP, "f", " kept");
        sim_sync(sim, DESKTOP);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "f", "base kept");

        write_at(file, 9, bytes_of_string(", private"));
        sim_write(sim, LAPTOP, "f", "new");
        sim_settle(sim);
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_holds(file, bytes_of_string("base kept, private"));
        assert_reads(sim, DESKTOP, "f", "new");
}

STORY(every_orphan_of_a_file_keeps_its_bytes) {
        sim_write(sim, DESKTOP, "f", "base");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *theirs = sim_open(sim, DESKTOP, "f"), *first = sim_open(sim, LAPTOP, "f");

        sim_unlink(sim, LAPTOP, "f");
        sim_settle(sim);
        write_at(theirs, 4, bytes_of_string(" again"));
        sim_settle(sim);

        CLEANUP(handle_close) struct handle *second = sim_open(sim, LAPTOP, "f");
        assert_holds(second, bytes_of_string("base again"));
        sim_unlink(sim, LAPTOP, "f");
        write_at(second, 0, bytes_of_string("B"));
        sim_settle(sim);
        write_at(theirs, 5, bytes_of_string("THEIRS"));
        sim_settle(sim);
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_holds(second, bytes_of_string("Base again"));
        assert_holds(first, bytes_of_string("base THEIRS"));
}

struct commit_counter {
        struct virtual_link *link;
        unsigned commits;
};

static void stall_at_second_commit(void *context, __attribute__((unused)) enum link_direction direction,
                                   struct bytes encoded) {
        struct commit_counter *counter = context;

        if (message_type_of(encoded) == MESSAGE_COMMIT && ++counter->commits == 2)
                virtual_link_set_state(counter->link, LINK_STALLED);
}

STORY(a_write_into_an_orphan_leaves_what_lies_before_it) {
        sim_write(sim, LAPTOP, "f", "0");
        hold_back_changes(sim, LAPTOP);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "f");

        write_at(file, 1, bytes_of_string("1"));
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        assert_true(sim_try_sync(sim, LAPTOP, SECOND) < 0);
        write_at(file, 2, bytes_of_string("23456"));
        sim_unlink(sim, LAPTOP, "f");

        /* Retiring the first transaction seals the unlink, which may then follow at once. */
        struct commit_counter counter = { sim_link(sim, LAPTOP) };
        virtual_link_tap(counter.link, stall_at_second_commit, &counter);
        virtual_link_set_state(counter.link, LINK_UP);
        sim_wait(sim, 2 * MINUTE);
        assert_reads(sim, DESKTOP, "f", "01");

        write_at(file, 4, bytes_of_string("x"));
        virtual_link_tap(counter.link, NULL, NULL);
        virtual_link_set_state(counter.link, LINK_UP);
        sim_settle(sim);
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_holds(file, bytes_of_string("0123x56"));
}

STORY(an_orphan_stays_readable_after_its_transactions_were_committed_together) {
        sim_write(sim, LAPTOP, "f", "0123");
        hold_back_changes(sim, LAPTOP);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "f");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_DEAF);
        for (uint64_t offset = 0; offset < 3; offset++) {
                write_at(file, offset, bytes_of_string("x"));
                assert_true(sim_try_sync(sim, LAPTOP, SECOND) < 0);
        }
        assert_reads(sim, DESKTOP, "f", "xxx3");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_unlink(sim, LAPTOP, "f");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        sim_wait(sim, 5 * MINUTE);
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_holds(file, bytes_of_string("xxx3"));
}

STORY(a_name_that_was_handed_out_keeps_a_file_whose_links_are_not_cached) {
        CLEANUP(payload_unref) struct payload *bulk = sim_noise(sim, XATTR_VALUE_SIZE_MAX);
        struct request enlarge = { REQUEST_SET_XATTR, .name = bytes_of_string("user.bulk"),
                                   .data = payload_bytes(bulk) };

        sim_write(sim, DESKTOP, "f", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, DESKTOP, "f");
        assert_ok(handle_request(file, &enlarge, NULL));
        hold_back_changes(sim, LAPTOP);

        sim_rename(sim, LAPTOP, "f", "mine");
        sim_rename(sim, DESKTOP, "f", "theirs");
        sim_sync(sim, DESKTOP);
        sim_stop(sim, LAPTOP, END_BY_CRASH);
        virtual_disk_wipe(sim_disk(sim, LAPTOP), "cache");
        sim_start(sim, LAPTOP);
        assert_lists(sim, LAPTOP, "", "mine theirs");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_unlink(sim, LAPTOP, "mine");
        sim_append(sim, LAPTOP, "theirs", " precious");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        assert_reads(sim, DESKTOP, "theirs", "base precious");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(removing_the_winner_leaves_the_renamed_copy),
                cmocka_unit_test(the_copy_can_take_the_winners_place),
                cmocka_unit_test(the_descriptor_and_the_copys_name_are_one_file),
                cmocka_unit_test(the_move_to_a_copy_outlives_a_crash),
                cmocka_unit_test(a_copy_that_another_machine_rewrites_is_shown_whole),
                cmocka_unit_test(another_machines_link_and_mode_show_while_a_new_file_is_written),
                cmocka_unit_test(a_file_is_no_orphan_while_it_has_another_machines_name),
                cmocka_unit_test(a_file_that_was_shown_without_its_committed_inode_is_put_right),
                cmocka_unit_test(an_unlinked_file_stays_readable_when_another_machine_revives_it),
                cmocka_unit_test(an_unlinked_file_keeps_its_bytes_when_this_machine_rewrites_the_revived_one),
                cmocka_unit_test(every_orphan_of_a_file_keeps_its_bytes),
                cmocka_unit_test(a_write_into_an_orphan_leaves_what_lies_before_it),
                cmocka_unit_test(an_orphan_stays_readable_after_its_transactions_were_committed_together),
                cmocka_unit_test(a_name_that_was_handed_out_keeps_a_file_whose_links_are_not_cached),
                cmocka_unit_test(rewriting_an_unlinked_file_takes_no_more_and_more_disk),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
