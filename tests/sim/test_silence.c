/* A client hears nothing of what it does not hold, and is never stale for that. */
#include "devices/remote.h"
#include "tests/sim/sticks.h"
#include "tests/sim/story.h"

#define NOTE "theirs/deep/note"
#define STICK_SIZE (64 * MIB)
/* Long enough for the desktop to commit, and for every cache to write its queue. */
#define WHILE MINUTE

static uint64_t heard(struct sim *sim) {
        return virtual_link_counters(sim_link(sim, LAPTOP)).messages_down;
}

static uint64_t commit_of(struct sim *sim, enum machine client) {
        return wolverine_cursor(sim_wolverine(sim, client)).commit;
}

static void write_unheard(struct sim *sim, const char *path, const char *text) {
        uint64_t before = commit_of(sim, LAPTOP);

        sim_write(sim, DESKTOP, path, text);
        sim_sync(sim, DESKTOP);
        sim_wait(sim, SECOND);
        assert_int_equal(commit_of(sim, LAPTOP), before);
        assert_true(commit_of(sim, DESKTOP) > before);
}

/* The laptop holds the root, and has muted what is below. */
static void make_theirs(struct sim *sim) {
        assert_lists(sim, LAPTOP, "", "");
        sim_settle(sim);
        sim_make_folder(sim, DESKTOP, "theirs");
        sim_make_folder(sim, DESKTOP, "theirs/deep");
        sim_write(sim, DESKTOP, NOTE, "first");
        sim_settle(sim);
        write_unheard(sim, NOTE, "old");
}

static void assert_follows(struct sim *sim, const char *path, const char *text) {
        assert_reads(sim, LAPTOP, path, text);
        sim_write(sim, DESKTOP, path, "followed");
        sim_wait(sim, WHILE);
        assert_reads(sim, LAPTOP, path, "followed");
}

STORY(an_idle_client_hears_nothing_of_work_elsewhere) {
        make_theirs(sim);
        sim_wait(sim, WHILE);
        uint64_t before = heard(sim), calls = virtual_disk_counters(sim_disk(sim, LAPTOP)).steps;

        sim_write_files(sim, DESKTOP, "theirs/deep/down", 50, KIB);
        sim_sync(sim, DESKTOP);
        sim_write_files(sim, DESKTOP, "theirs/deep/down/further", 5, KIB);
        sim_rename(sim, DESKTOP, NOTE, "theirs/deep/down/note");
        sim_sync(sim, DESKTOP);
        sim_unlink(sim, DESKTOP, "theirs/deep/down/note");
        sim_wait(sim, WHILE);
        assert_int_equal(heard(sim), before);

        /* Its pings do not move the cursor either. */
        sim_wait(sim, 20 * MINUTE);
        assert_int_equal(virtual_disk_counters(sim_disk(sim, LAPTOP)).steps, calls);
        assert_reads_files(sim, LAPTOP, "theirs/deep/down", 50, KIB);
        assert_absent(sim, LAPTOP, NOTE);
}

#define OLD_FILES 40

/* They were there before the laptop's connection, and it holds a few from among them. */
static void make_old_files(struct sim *sim) {
        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_write_files(sim, DESKTOP, "old", OLD_FILES, KIB);
        sim_make_folder(sim, DESKTOP, "near");
        sim_write(sim, DESKTOP, "near/held", "one");
        sim_write_files(sim, DESKTOP, "old/deep", OLD_FILES, KIB);
        sim_sync(sim, DESKTOP);
        sim_start(sim, LAPTOP);
        sim_sync(sim, LAPTOP);
        assert_reads(sim, LAPTOP, "near/held", "one");
        sim_settle(sim);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_sync(sim, LAPTOP);
}

/* Each in a commit of its own, the last first. Gives how many of the commits the laptop has heard of. */
static unsigned edit_old_files(struct sim *sim, const char *folder) {
        unsigned count = 0;

        for (unsigned i = OLD_FILES; i-- > 0;) {
                CLEANUP(free) char *path = string_format("%s/%u", folder, i);
                uint64_t before = commit_of(sim, LAPTOP);

                sim_write(sim, DESKTOP, path, "edited");
                sim_sync(sim, DESKTOP);
                sim_wait(sim, SECOND);
                count += commit_of(sim, LAPTOP) != before;
        }
        return count;
}

STORY(of_edits_to_old_files_that_it_does_not_hold_it_hears_only_the_first) {
        make_old_files(sim);
        assert_int_equal(edit_old_files(sim, "old/deep"), 1);
        assert_int_equal(edit_old_files(sim, "old"), 0);

        assert_follows(sim, "near/held", "one");
        assert_follows(sim, "old/deep/7", "edited");
}

static void assert_followed_among_old_files(struct sim *sim, struct handle *file, const char *path) {
        assert_in_range(edit_old_files(sim, "old/deep"), 0, 2);
        sim_write(sim, DESKTOP, path, "news");
        sim_wait(sim, WHILE);
        assert_holds(file, bytes_of_string("news"));
}

STORY(an_old_file_that_it_holds_is_followed_in_a_folder_that_it_never_opened) {
        make_old_files(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "near/held");
        sim_rename(sim, DESKTOP, "near/held", "old/deep/held");
        sim_settle(sim);
        assert_followed_among_old_files(sim, file, "old/deep/held");
}

STORY(so_is_one_that_only_the_kernel_still_holds) {
        sim_settings(sim, LAPTOP)->cache_size = 256 * KIB;
        make_old_files(sim);
        sim_write(sim, DESKTOP, "near/open", "");
        sim_write_files(sim, DESKTOP, "crowd", 10 * OLD_FILES, 0);
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "near/open");
        assert_holds(file, bytes_of_string(""));

        /* Their records push its own out of the cache. */
        assert_reads_files(sim, LAPTOP, "crowd", 10 * OLD_FILES, 0);
        sim_settle(sim);
        assert_followed_among_old_files(sim, file, "near/open");
}

STORY(a_new_file_with_a_muted_id_is_followed_in_a_held_folder) {
        make_old_files(sim);
        assert_int_equal(edit_old_files(sim, "old/deep"), 1);
        sim_write(sim, DESKTOP, "near/new", "made");
        sim_wait(sim, WHILE);
        assert_follows(sim, "near/new", "made");
}

STORY(after_its_own_commit_it_hears_one_edit_more) {
        make_old_files(sim);
        assert_int_equal(edit_old_files(sim, "old/deep"), 1);
        sim_write(sim, LAPTOP, "near/own", "mine");
        sim_settle(sim);
        assert_int_equal(edit_old_files(sim, "old"), 1);
        assert_follows(sim, "near/own", "mine");
}

STORY(of_a_folder_in_a_held_one_it_hears_only_the_attributes) {
        make_theirs(sim);
        uint64_t before = virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down;

        sim_write_files(sim, DESKTOP, "theirs/more", 50, KIB);
        sim_wait(sim, WHILE);
        assert_in_range(virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down - before, 1, 256);

        sim_set_offline(sim, LAPTOP, true);
        assert_lists(sim, LAPTOP, "", "theirs");
}

STORY(what_it_fetches_it_hears_of_again) {
        make_theirs(sim);
        assert_follows(sim, NOTE, "old");

        assert_absent(sim, LAPTOP, "theirs/deep/late");
        sim_write(sim, DESKTOP, "theirs/deep/late", "here");
        sim_wait(sim, WHILE);
        assert_follows(sim, "theirs/deep/late", "here");
}

STORY(so_it_does_of_what_is_moved_into_a_held_folder) {
        make_theirs(sim);
        write_unheard(sim, "theirs/deep/later", "moved");
        sim_rename(sim, DESKTOP, "theirs/deep/later", "near");
        sim_wait(sim, WHILE);
        assert_lists(sim, LAPTOP, "", "near theirs");
        assert_follows(sim, "near", "moved");
}

STORY(a_held_file_is_followed_into_a_muted_folder) {
        make_theirs(sim);
        sim_write(sim, DESKTOP, "near", "one");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "near");
        assert_holds(file, bytes_of_string("one"));

        sim_rename(sim, DESKTOP, "near", "theirs/deep/far");
        sim_wait(sim, WHILE);
        sim_append(sim, DESKTOP, "theirs/deep/far", " two");
        sim_wait(sim, WHILE);
        assert_holds(file, bytes_of_string("one two"));
}

/* The change that it is told of in vain arrives while its fetch of that very file is on its way. */
STORY(a_mute_does_not_cross_a_fetch) {
        make_theirs(sim);
        sim_sync(sim, LAPTOP);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_sync(sim, LAPTOP);
        assert_lists(sim, LAPTOP, "theirs", "deep");
        virtual_link_shape(sim_link(sim, LAPTOP), SECOND, MIB);

        sim_write(sim, DESKTOP, NOTE, "crossing");
        sim_sync(sim, DESKTOP);
        assert_follows(sim, NOTE, "crossing");
}

STORY(a_sync_reaches_the_newest_commit_and_keeps_the_mutes) {
        make_theirs(sim);
        sim_sync(sim, LAPTOP);
        assert_int_equal(commit_of(sim, LAPTOP), commit_of(sim, DESKTOP));
        write_unheard(sim, NOTE, "new");
}

STORY(after_a_reconnection_it_falls_silent_again) {
        make_theirs(sim);
        sim_restart(sim, SERVER, END_BY_POWER_CUT);
        sim_settle(sim);
        write_unheard(sim, NOTE, "new");
        assert_follows(sim, NOTE, "new");
}

STORY(its_cursor_does_not_hold_history_back_for_ever) {
        make_theirs(sim);
        sim_wait(sim, 61 * MINUTE);
        sim_write(sim, DESKTOP, NOTE, "new");
        sim_wait(sim, WHILE);
        assert_int_equal(commit_of(sim, LAPTOP), commit_of(sim, DESKTOP));
        write_unheard(sim, NOTE, "newer");
}

static void count_move(void *moves) {
        ++*(unsigned *) moves;
}

STORY(one_that_is_watched_hears_everything) {
        unsigned moves = 0;

        make_theirs(sim);
        wolverine_follow(sim_wolverine(sim, LAPTOP), count_move, &moves);
        sim_wait(sim, SECOND);
        for (unsigned round = 0; round < 3; round++) {
                moves = 0;
                sim_append(sim, DESKTOP, NOTE, "more");
                sim_wait(sim, 5 * SECOND);
                assert_int_equal(moves, 1);
        }
        wolverine_follow(sim_wolverine(sim, LAPTOP), NULL, NULL);
}

STORY(its_own_work_is_retired_once_the_mutes_have_ended) {
        make_theirs(sim);
        sim_write(sim, LAPTOP, "own", "text");
        sim_wait(sim, WHILE);
        assert_int_equal(sim_status(sim, LAPTOP).pending_ops, 0);
        assert_false(remote_has_mutes(wolverine_server(sim_wolverine(sim, LAPTOP))));
        assert_reads(sim, DESKTOP, "own", "text");
}

STORY(its_conflict_copy_is_held_even_in_a_muted_folder) {
        make_theirs(sim);
        sim_write(sim, DESKTOP, "shared", "base");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "shared", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "shared");
        write_at(file, 0, bytes_of_string("laptop"));
        sim_write(sim, DESKTOP, "shared", "desktop");
        sim_rename(sim, DESKTOP, "shared", "theirs/deep/shared");
        sim_settle(sim);

        sim_set_offline(sim, LAPTOP, true);
        assert_holds(file, bytes_of_string("laptop"));
}

STORY(a_pinned_folder_gets_what_is_made_in_it_and_moved_into_it) {
        make_theirs(sim);
        sim_make_folder(sim, DESKTOP, "pinned");
        sim_settle(sim);
        sim_add_stick(sim, STICK, LAPTOP, STICK_SIZE);
        sim_pin(sim, STICK, "pinned");
        sim_write(sim, DESKTOP, NOTE, "heard once more");
        sim_wait(sim, WHILE);
        write_unheard(sim, NOTE, "new");

        sim_make_folder(sim, DESKTOP, "pinned/made");
        sim_write_files(sim, DESKTOP, "pinned/made/below", 3, KIB);
        sim_rename(sim, DESKTOP, "theirs/deep", "pinned/moved");
        sim_wait(sim, WHILE);
        sim_append(sim, DESKTOP, "pinned/moved/note", " and more");
        sim_wait(sim, WHILE);

        sim_set_offline(sim, LAPTOP, true);
        assert_reads_files(sim, LAPTOP, "pinned/made/below", 3, KIB);
        assert_reads(sim, LAPTOP, "pinned/moved/note", "new and more");
}

/* Leaves the stick with the note as "old", and at the laptop's cursor. */
static void pack_stick(struct sim *sim) {
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        make_theirs(sim);
        sim_settle(sim);
        assert_true(sim_holding(sim, STICK, NOTE).whole);
        sim_unplug(sim, STICK);
        assert_int_equal(commit_of(sim, LAPTOP), commit_of(sim, DESKTOP));
}

STORY(a_stick_at_its_cursor_is_told_what_was_held_back) {
        pack_stick(sim);
        write_unheard(sim, NOTE, "new");
        sim_plug(sim, STICK, LAPTOP);
        assert_true(sim_device(sim, LAPTOP, "stick").current);
        assert_follows(sim, NOTE, "new");
}

STORY(a_stick_that_it_has_had_has_missed_nothing) {
        pack_stick(sim);
        sim_plug(sim, STICK, LAPTOP);
        for (unsigned round = 0; round < 2; round++) {
                sim_append(sim, DESKTOP, NOTE, "er");
                sim_wait(sim, WHILE);
        }
        sim_unplug(sim, STICK);

        sim_join(sim, TABLET);
        sim_sync(sim, TABLET);
        sim_plug(sim, STICK, TABLET);
        assert_reads(sim, TABLET, NOTE, "olderer");
}

STORY(with_a_stick_that_lacks_it_too_it_stays_silent) {
        sim_add_stick(sim, STICK, LAPTOP, STICK_SIZE);
        make_theirs(sim);
        write_unheard(sim, "theirs/deep/other", "text");
        sim_unplug(sim, STICK);
        sim_plug(sim, STICK, DESKTOP);
        assert_reads(sim, DESKTOP, "theirs/deep/other", "text");
}

STORY(a_server_that_loses_muted_commits_leaves_nothing_stale) {
        make_theirs(sim);
        CLEANUP(virtual_disk_free) struct virtual_disk *backup = sim_copy_disk(sim, SERVER);
        write_unheard(sim, NOTE, "new");
        sim_sync(sim, LAPTOP);

        sim_expect_errors(sim);
        sim_stop(sim, SERVER, END_BY_CRASH);
        sim_restore(sim, SERVER, backup);
        sim_start(sim, SERVER);
        sim_settle(sim);
        assert_follows(sim, NOTE, "new");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_idle_client_hears_nothing_of_work_elsewhere),
                cmocka_unit_test(of_edits_to_old_files_that_it_does_not_hold_it_hears_only_the_first),
                cmocka_unit_test(an_old_file_that_it_holds_is_followed_in_a_folder_that_it_never_opened),
                cmocka_unit_test(so_is_one_that_only_the_kernel_still_holds),
                cmocka_unit_test(a_new_file_with_a_muted_id_is_followed_in_a_held_folder),
                cmocka_unit_test(after_its_own_commit_it_hears_one_edit_more),
                cmocka_unit_test(of_a_folder_in_a_held_one_it_hears_only_the_attributes),
                cmocka_unit_test(what_it_fetches_it_hears_of_again),
                cmocka_unit_test(so_it_does_of_what_is_moved_into_a_held_folder),
                cmocka_unit_test(a_held_file_is_followed_into_a_muted_folder),
                cmocka_unit_test(a_mute_does_not_cross_a_fetch),
                cmocka_unit_test(a_sync_reaches_the_newest_commit_and_keeps_the_mutes),
                cmocka_unit_test(after_a_reconnection_it_falls_silent_again),
                cmocka_unit_test(its_cursor_does_not_hold_history_back_for_ever),
                cmocka_unit_test(one_that_is_watched_hears_everything),
                cmocka_unit_test(its_own_work_is_retired_once_the_mutes_have_ended),
                cmocka_unit_test(its_conflict_copy_is_held_even_in_a_muted_folder),
                cmocka_unit_test(a_pinned_folder_gets_what_is_made_in_it_and_moved_into_it),
                cmocka_unit_test(a_stick_at_its_cursor_is_told_what_was_held_back),
                cmocka_unit_test(a_stick_that_it_has_had_has_missed_nothing),
                cmocka_unit_test(with_a_stick_that_lacks_it_too_it_stays_silent),
                cmocka_unit_test(a_server_that_loses_muted_commits_leaves_nothing_stale),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
