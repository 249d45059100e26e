/* A stick in a machine that cannot reach the server. */
#include <errno.h>

#include "tests/sim/sticks.h"
#include "tests/sim/story.h"

#define FILE_SIZE (20 * KIB)
#define STICK_SIZE (64 * MIB)

/* Both machines and the stick, which is in the desktop, have the same. */
static void begin(struct sim *sim) {
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_write(sim, DESKTOP, "notes", "old");
        sim_write(sim, DESKTOP, "doomed", "gone soon");
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "doomed notes");
        assert_reads(sim, LAPTOP, "notes", "old");
        sim_settle(sim);
}

static void change(struct sim *sim) {
        sim_write(sim, DESKTOP, "notes", "newer");
        sim_write(sim, DESKTOP, "fresh", "made");
        sim_unlink(sim, DESKTOP, "doomed");
        sim_sync(sim, DESKTOP);
}

static void assert_shows_change(struct sim *sim, enum machine client) {
        assert_lists(sim, client, "", "fresh notes");
        assert_reads(sim, client, "notes", "newer");
        assert_reads(sim, client, "fresh", "made");
        assert_absent(sim, client, "doomed");
}

static void bring_change_by_stick(struct sim *sim) {
        begin(sim);
        sim_set_offline(sim, LAPTOP, true);
        change(sim);
        sim_unplug(sim, STICK);
        assert_reads(sim, LAPTOP, "notes", "old");
        sim_plug(sim, STICK, LAPTOP);
}

STORY(it_serves_a_machine_that_never_saw_the_files) {
        sim_settle(sim);
        sim_set_offline(sim, LAPTOP, true);
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_make_folder(sim, DESKTOP, "work");
        sim_write_files(sim, DESKTOP, "work/deep", 3, FILE_SIZE);
        sim_unplug(sim, STICK);
        assert_lists(sim, LAPTOP, "", "");

        sim_plug(sim, STICK, LAPTOP);
        assert_lists(sim, LAPTOP, "", "work");
        assert_lists(sim, LAPTOP, "work/deep", "0 1 2");
        assert_absent(sim, LAPTOP, "work/other");
        assert_reads_files(sim, LAPTOP, "work/deep", 3, FILE_SIZE);
}

STORY(a_newer_stick_wins) {
        bring_change_by_stick(sim);
        assert_shows_change(sim, LAPTOP);
}

STORY(a_newer_machine_wins) {
        begin(sim);
        sim_unplug(sim, STICK);
        change(sim);
        sim_sync(sim, LAPTOP);
        assert_shows_change(sim, LAPTOP);
        sim_set_offline(sim, LAPTOP, true);

        sim_plug(sim, STICK, LAPTOP);
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_shows_change(sim, LAPTOP);
}

STORY(a_machine_that_is_behind_does_not_make_it_stale) {
        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        sim_stop(sim, TABLET, END_CLEANLY);
        bring_change_by_stick(sim);
        assert_shows_change(sim, LAPTOP);
        sim_write(sim, LAPTOP, "unsent", "stays here");
        sim_wait(sim, 5 * MINUTE);
        sim_unplug(sim, STICK);

        sim_start(sim, TABLET);
        sim_set_offline(sim, TABLET, true);
        sim_plug(sim, STICK, TABLET);
        assert_shows_change(sim, TABLET);
}

STORY(an_edit_of_what_it_brought_outlasts_it_and_is_no_conflict) {
        bring_change_by_stick(sim);
        sim_append(sim, LAPTOP, "fresh", " and edited");
        sim_yank(sim, STICK);
        assert_lists(sim, LAPTOP, "", "fresh notes");
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_set_offline(sim, LAPTOP, true);
        assert_lists(sim, LAPTOP, "", "fresh notes");

        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);
        assert_lists(sim, DESKTOP, "", "fresh notes");
        assert_reads(sim, DESKTOP, "fresh", "made and edited");
        assert_reads(sim, LAPTOP, "fresh", "made and edited");
        sim_check_idle(sim);
}

STORY(what_an_older_stick_showed_is_put_right) {
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_write_files(sim, DESKTOP, "work", 2, FILE_SIZE);
        sim_unplug(sim, STICK);
        sim_write(sim, DESKTOP, "work/0", "rewritten");
        sim_unlink(sim, DESKTOP, "work/1");
        sim_settle(sim);
        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        sim_set_offline(sim, TABLET, true);
        sim_plug(sim, STICK, TABLET);
        assert_reads_files(sim, TABLET, "work", 1, FILE_SIZE);

        sim_set_offline(sim, TABLET, false);
        sim_sync(sim, TABLET);
        assert_lists(sim, TABLET, "work", "0");
        assert_reads(sim, TABLET, "work/0", "rewritten");
}

STORY(it_does_not_undo_work_that_the_machine_has_lost_its_records_of) {
        begin(sim);
        sim_unplug(sim, STICK);
        change(sim);
        sim_stop(sim, DESKTOP, END_CLEANLY);
        virtual_disk_wipe(sim_disk(sim, DESKTOP), "cache");
        sim_start(sim, DESKTOP);
        sim_set_offline(sim, DESKTOP, true);
        sim_plug(sim, STICK, DESKTOP);

        struct handle *notes;
        assert_int_equal(kernel_open(sim_kernel(sim, DESKTOP), "notes", &notes), -ENETDOWN);
        sim_set_offline(sim, DESKTOP, false);
        sim_sync(sim, DESKTOP);
        assert_shows_change(sim, DESKTOP);
}

STORY(nor_work_that_was_unsent_when_it_lost_them) {
        begin(sim);
        sim_make_folder(sim, DESKTOP, "work");
        sim_write(sim, DESKTOP, "work/notes", "old");
        sim_sync(sim, DESKTOP);
        sim_unplug(sim, STICK);
        sim_set_offline(sim, DESKTOP, true);
        sim_append(sim, DESKTOP, "work/notes", " and more");
        kernel_drop_caches(sim_kernel(sim, DESKTOP));
        sim_expect_errors(sim);
        virtual_disk_fail_reads(sim_disk(sim, DESKTOP), -EIO);
        assert_true(sim_try_order(sim, DESKTOP, &(struct device_order){ ORDER_WHERE, .path = "doomed" }, NULL) < 0);
        sim_wait(sim, SECOND);
        virtual_disk_fail_reads(sim_disk(sim, DESKTOP), 0);
        sim_set_offline(sim, DESKTOP, false);
        sim_sync(sim, DESKTOP);
        sim_set_offline(sim, DESKTOP, true);
        sim_plug(sim, STICK, DESKTOP);
        kernel_drop_caches(sim_kernel(sim, DESKTOP));

        struct handle *notes;
        int r = kernel_open(sim_kernel(sim, DESKTOP), "work/notes", &notes);
        if (r == 0)
                assert_holds(notes, bytes_of_string("old and more"));
        else
                assert_int_equal(r, -ENETDOWN);
}

STORY(a_descriptor_that_follows_its_edit_to_a_copy_sees_what_was_added_there) {
        sim_write(sim, DESKTOP, "notes", "base");
        sim_add_stick(sim, STICK, DESKTOP, 16 * MIB);
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "notes");
        assert_holds(file, bytes_of_string("base"));

        /* The laptop does not hear that its edit has gone to a copy, but finds that on the stick. */
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_DEAF);
        sim_append(sim, DESKTOP, "notes", ", theirs");
        sim_sync(sim, DESKTOP);
        write_at(file, 4, bytes_of_string(", mine"));
        sim_wait(sim, 2 * SECOND);
        sim_pin(sim, STICK, "");
        sim_unplug(sim, STICK);
        sim_set_offline(sim, LAPTOP, true);
        sim_plug(sim, STICK, LAPTOP);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "notes.conflict");
        sim_append(sim, LAPTOP, copy, ", more");
        kernel_drop_caches(sim_kernel(sim, LAPTOP));
        assert_holds(file, bytes_of_string("base, mine"));

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_set_offline(sim, LAPTOP, false);
        sim_settle(sim);
        assert_holds(file, bytes_of_string("base, mine, more"));
        assert_reads(sim, LAPTOP, copy, "base, mine, more");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(it_serves_a_machine_that_never_saw_the_files),
                cmocka_unit_test(a_newer_stick_wins),
                cmocka_unit_test(a_newer_machine_wins),
                cmocka_unit_test(a_machine_that_is_behind_does_not_make_it_stale),
                cmocka_unit_test(an_edit_of_what_it_brought_outlasts_it_and_is_no_conflict),
                cmocka_unit_test(what_an_older_stick_showed_is_put_right),
                cmocka_unit_test(it_does_not_undo_work_that_the_machine_has_lost_its_records_of),
                cmocka_unit_test(nor_work_that_was_unsent_when_it_lost_them),
                cmocka_unit_test(a_descriptor_that_follows_its_edit_to_a_copy_sees_what_was_added_there),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
