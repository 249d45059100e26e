/* What a stick is told to carry, and what gives way to it. */
#include <errno.h>

#include "tests/sim/sticks.h"
#include "tests/sim/story.h"

#define FILES 8
#define FILE_SIZE (40 * KIB)
#define STICK_SIZE (2 * MIB)
#define FILES_BEYOND_STICK (2 * STICK_SIZE / FILE_SIZE)

/* The laptop, which gets the stick, has seen none of the files. The tablet sees nothing from now on. */
static void begin(struct sim *sim) {
        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        sim_set_offline(sim, TABLET, true);
        sim_make_folder(sim, DESKTOP, "work");
        sim_write_files(sim, DESKTOP, "work/thesis", FILES, FILE_SIZE);
        sim_sync(sim, DESKTOP);
        sim_sync(sim, LAPTOP);
        sim_add_stick(sim, STICK, LAPTOP, STICK_SIZE);
        assert_false(sim_holding(sim, STICK, "work/thesis").whole);
}

/* With no sync and no detach, which would fetch what it lacks. */
static void wait_and_take_to_tablet(struct sim *sim) {
        sim_wait(sim, 2 * MINUTE);
        sim_yank(sim, STICK);
        sim_plug(sim, STICK, TABLET);
}

STORY(pinning_fetches_it_with_the_path_that_leads_there) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_yank(sim, STICK);
        sim_plug(sim, STICK, TABLET);

        struct holding holding = sim_holding(sim, STICK, "work/thesis");
        assert_true(holding.pinned && holding.whole);
        assert_lists(sim, TABLET, "work", "thesis");
        assert_reads_files(sim, TABLET, "work/thesis", FILES, FILE_SIZE);
}

STORY(it_follows_what_others_change_make_and_move_in) {
        begin(sim);
        sim_write_files(sim, DESKTOP, "figures", 1, 0);
        sim_write(sim, DESKTOP, "figures/0", "a plot");
        sim_sync(sim, DESKTOP);
        sim_pin(sim, STICK, "work/thesis");

        sim_write(sim, DESKTOP, "work/thesis/0", "rewritten");
        sim_write_files(sim, DESKTOP, "work/thesis/new", FILES, FILE_SIZE);
        sim_rename(sim, DESKTOP, "figures", "work/thesis/figures");
        wait_and_take_to_tablet(sim);
        assert_reads(sim, TABLET, "work/thesis/0", "rewritten");
        assert_reads(sim, TABLET, "work/thesis/figures/0", "a plot");
        assert_reads_files(sim, TABLET, "work/thesis/new", FILES, FILE_SIZE);
}

STORY(it_follows_a_folder_that_is_renamed) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_rename(sim, DESKTOP, "work/thesis", "book");
        sim_sync(sim, DESKTOP);
        sim_write(sim, DESKTOP, "book/preface", "text");
        wait_and_take_to_tablet(sim);
        assert_reads(sim, TABLET, "book/preface", "text");
        assert_true(sim_holding(sim, STICK, "book").pinned);
}

STORY(it_stays_with_a_file_that_an_editor_replaces) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis/0");
        sim_write(sim, DESKTOP, "draft", "saved");
        sim_sync(sim, DESKTOP);
        sim_rename(sim, DESKTOP, "draft", "work/thesis/0");
        wait_and_take_to_tablet(sim);
        assert_reads(sim, TABLET, "work/thesis/0", "saved");
}

STORY(it_travels_and_is_met_by_the_next_machine) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_unplug(sim, STICK);
        sim_write(sim, DESKTOP, "work/thesis/while away", "text");
        sim_sync(sim, DESKTOP);
        sim_join(sim, PHONE);
        sim_plug(sim, STICK, PHONE);
        wait_and_take_to_tablet(sim);
        assert_reads(sim, TABLET, "work/thesis/while away", "text");
}

STORY(it_goes_on_after_an_interruption) {
        struct device_order pin = { ORDER_PIN, "stick", .path = "work/thesis" };

        begin(sim);
        sim_set_offline(sim, LAPTOP, true);
        assert_int_equal(sim_try_order(sim, LAPTOP, &pin, NULL), -ENETDOWN);
        assert_trouble(sim, LAPTOP, "stick", "missing");
        sim_restart(sim, LAPTOP, END_BY_POWER_CUT);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_ATTACH, .folder = stick_folder(STICK) });
        wait_and_take_to_tablet(sim);
        assert_reads_files(sim, TABLET, "work/thesis", FILES, FILE_SIZE);
}

STORY(it_is_met_once_a_read_only_stick_has_recovered) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_expect_errors(sim);
        virtual_disk_fail_writes(sim_stick(sim, STICK), -EROFS);
        sim_write_files(sim, DESKTOP, "work/thesis/new", FILES, FILE_SIZE);
        sim_wait(sim, 2 * MINUTE);
        assert_trouble(sim, LAPTOP, "stick", "cannot be written");

        virtual_disk_fail_writes(sim_stick(sim, STICK), 0);
        sim_unplug(sim, STICK);
        sim_plug(sim, STICK, TABLET);
        assert_reads_files(sim, TABLET, "work/thesis/new", FILES, FILE_SIZE);
}

STORY(it_is_never_evicted) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_write_files(sim, LAPTOP, "flood", FILES_BEYOND_STICK, FILE_SIZE);
        sim_sync(sim, LAPTOP);
        assert_false(sim_holding(sim, STICK, "flood").whole);
        assert_in_range(virtual_disk_counters(sim_stick(sim, STICK)).used, STICK_SIZE / 2, STICK_SIZE);

        /* From the stick alone, with no chance to fetch it again. */
        sim_set_offline(sim, LAPTOP, true);
        wait_and_take_to_tablet(sim);
        assert_reads_files(sim, TABLET, "work/thesis", FILES, FILE_SIZE);
}

STORY(what_cannot_fit_is_refused) {
        struct device_order pin = { ORDER_PIN, "stick", .path = "films" };
        CLEANUP(free) char *message = NULL;

        begin(sim);
        sim_write_files(sim, DESKTOP, "films", FILES_BEYOND_STICK, FILE_SIZE);
        sim_sync(sim, DESKTOP);
        sim_sync(sim, LAPTOP);
        assert_int_equal(sim_try_order(sim, LAPTOP, &pin, &message), -ENOSPC);
        assert_non_null(strstr(message, "MiB of room is missing"));
        assert_false(sim_holding(sim, STICK, "films").pinned);
        sim_sync(sim, LAPTOP);
        assert_trouble(sim, LAPTOP, "stick", NULL);
}

STORY(what_outgrows_the_stick_is_reported_until_it_has_room) {
        begin(sim);
        sim_pin(sim, STICK, "work/thesis");
        sim_write_files(sim, DESKTOP, "work/thesis/data", FILES_BEYOND_STICK, FILE_SIZE);
        sim_sync(sim, DESKTOP);
        for (unsigned syncs = 0; syncs < 3; syncs++) {
                assert_int_equal(sim_try_sync(sim, LAPTOP, MINUTE), -ENOSPC);
                assert_trouble(sim, LAPTOP, "stick", "does not fit");
        }
        sim_wait(sim, 10 * MINUTE);
        sim_check_idle(sim);

        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "stick", .size = 4 * STICK_SIZE });
        sim_sync(sim, LAPTOP);
        assert_true(sim_holding(sim, STICK, "work/thesis").whole);
}

STORY(a_stick_for_affinity_alone_keeps_nothing_else) {
        begin(sim);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "stick", .policy = POLICY_AFFINITY_ONLY });
        sim_pin(sim, STICK, "work/thesis");
        sim_write_files(sim, LAPTOP, "other", FILES, FILE_SIZE);
        sim_sync(sim, LAPTOP);
        assert_int_equal(sim_holding(sim, STICK, "other").bytes, 0);
        assert_true(sim_holding(sim, STICK, "work/thesis").whole);

        sim_order(sim, LAPTOP, (struct device_order){ ORDER_UNPIN, "stick", .path = "work/thesis" });
        assert_int_equal(sim_holding(sim, STICK, "work/thesis").bytes, 0);
}

STORY(one_pass_over_a_huge_tree_leaves_the_working_set) {
        begin(sim);
        sim_write_files(sim, DESKTOP, "archive", FILES_BEYOND_STICK, FILE_SIZE);
        sim_sync(sim, DESKTOP);
        for (unsigned pass = 0; pass < 2; pass++) {
                assert_reads_files(sim, LAPTOP, "work/thesis", FILES, FILE_SIZE);
                sim_wait(sim, MINUTE);
                kernel_drop_caches(sim_kernel(sim, LAPTOP));
        }
        assert_reads_files(sim, LAPTOP, "archive", FILES_BEYOND_STICK, FILE_SIZE);
        sim_sync(sim, LAPTOP);
        assert_false(sim_holding(sim, STICK, "archive").whole);
        assert_true(sim_holding(sim, STICK, "work/thesis").whole);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(pinning_fetches_it_with_the_path_that_leads_there),
                cmocka_unit_test(it_follows_what_others_change_make_and_move_in),
                cmocka_unit_test(it_follows_a_folder_that_is_renamed),
                cmocka_unit_test(it_stays_with_a_file_that_an_editor_replaces),
                cmocka_unit_test(it_travels_and_is_met_by_the_next_machine),
                cmocka_unit_test(it_goes_on_after_an_interruption),
                cmocka_unit_test(it_is_met_once_a_read_only_stick_has_recovered),
                cmocka_unit_test(it_is_never_evicted),
                cmocka_unit_test(what_cannot_fit_is_refused),
                cmocka_unit_test(what_outgrows_the_stick_is_reported_until_it_has_room),
                cmocka_unit_test(a_stick_for_affinity_alone_keeps_nothing_else),
                cmocka_unit_test(one_pass_over_a_huge_tree_leaves_the_working_set),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
