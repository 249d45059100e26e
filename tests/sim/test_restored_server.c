/* A server that was restored to an earlier state gets back what its clients hold. */
#include <errno.h>
#include <stdio.h>

#include "tests/sim/story.h"

/* The clients have reported their cursors by then. */
static struct virtual_disk *back_up(struct sim *sim) {
        sim_settle(sim);
        sim_wait(sim, MINUTE);
        return sim_copy_disk(sim, SERVER);
}

/* The clients find out when their links are up again. */
static void restore(struct sim *sim, const struct virtual_disk *backup) {
        sim_expect_errors(sim);
        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_CUT);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_stop(sim, SERVER, END_BY_POWER_CUT);
        sim_restore(sim, SERVER, backup);
        sim_start(sim, SERVER);
}

static void come_back(struct sim *sim, enum machine client) {
        virtual_link_set_state(sim_link(sim, client), LINK_UP);
        sim_sync(sim, client);
}

static void both_come_back(struct sim *sim, enum machine first, enum machine second) {
        come_back(sim, first);
        come_back(sim, second);
        sim_settle(sim);
        sim_join(sim, TABLET);
}

static void save(struct sim *sim, enum machine client, const char *path, const char *text) {
        sim_write(sim, client, ".tmp", text);
        sim_rename(sim, client, ".tmp", path);
}

static int try_read(struct sim *sim, enum machine client, const char *path, uint64_t offset, size_t size) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);
        CLEANUP(payload_unref) struct payload *data = NULL;

        return handle_read(file, offset, size, &data);
}

static void cut(void *link, __attribute__((unused)) enum link_direction direction,
                __attribute__((unused)) struct bytes encoded) {
        virtual_link_tap(link, NULL, NULL);
        virtual_link_set_state(link, LINK_CUT);
}

static void cut_after_confirmation(void *link, __attribute__((unused)) enum link_direction direction,
                                   struct bytes encoded) {
        struct message message;

        assert_ok(message_decode(encoded, &message));
        if (message.type == MESSAGE_COMMITTED)
                virtual_link_tap(link, cut, link);
}

#define BACKUP CLEANUP(virtual_disk_free) struct virtual_disk *backup = back_up(sim)

STORY(lost_work_comes_back_and_nothing_is_deleted) {
        sim_write(sim, DESKTOP, "edited", "old");
        sim_write(sim, DESKTOP, "saved", "old");
        sim_write(sim, DESKTOP, "moved", "moves");
        sim_write(sim, DESKTOP, "deleted", "stays");
        BACKUP;

        sim_append(sim, DESKTOP, "edited", " and new");
        save(sim, DESKTOP, "saved", "new");
        sim_make_folder(sim, DESKTOP, "a");
        sim_make_folder(sim, DESKTOP, "a/b");
        sim_write(sim, DESKTOP, "a/b/created", "deep");
        assert_ok(kernel_link(sim_kernel(sim, DESKTOP), "a/b/created", "linked"));
        sim_rename(sim, DESKTOP, "moved", "a/moved");
        sim_unlink(sim, DESKTOP, "deleted");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "edited", "old and new");
        assert_reads(sim, LAPTOP, "saved", "new");
        assert_reads(sim, LAPTOP, "a/b/created", "deep");

        restore(sim, backup);
        both_come_back(sim, DESKTOP, LAPTOP);
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_lists(sim, client, "", "a deleted edited linked saved");
                assert_lists(sim, client, "a", "b moved");
                assert_reads(sim, client, "edited", "old and new");
                assert_reads(sim, client, "saved", "new");
                assert_reads(sim, client, "a/b/created", "deep");
                assert_reads(sim, client, "linked", "deep");
                assert_reads(sim, client, "a/moved", "moves");
                assert_null(sim_status(sim, client).damage);
        }
        sim_check_idle(sim);
}

STORY(pending_work_rests_on_what_comes_back) {
        BACKUP;
        sim_make_folder(sim, DESKTOP, "folder");
        sim_write(sim, DESKTOP, "folder/log", "lost, ");
        sim_settle(sim);

        restore(sim, backup);
        sim_append(sim, DESKTOP, "folder/log", "then pending");
        sim_rename(sim, DESKTOP, "folder", "renamed");
        both_come_back(sim, DESKTOP, LAPTOP);
        assert_lists(sim, TABLET, "", "renamed");
        assert_lists(sim, TABLET, "renamed", "log");
        assert_reads(sim, TABLET, "renamed/log", "lost, then pending");
        assert_reads(sim, DESKTOP, "renamed/log", "lost, then pending");
}

STORY(work_since_the_restore_is_not_overwritten) {
        sim_write(sim, DESKTOP, "doc", "base");
        BACKUP;
        sim_append(sim, DESKTOP, "doc", ", lost");
        sim_write(sim, DESKTOP, "new", "lost");
        sim_settle(sim);

        restore(sim, backup);
        sim_join(sim, PHONE);
        sim_append(sim, PHONE, "doc", ", since");
        sim_write(sim, PHONE, "new", "since");
        sim_sync(sim, PHONE);
        sim_append(sim, DESKTOP, "doc", ", pending");
        both_come_back(sim, DESKTOP, LAPTOP);

        CLEANUP(free) char *doc = sim_find(sim, TABLET, "doc.conflict-desktop");
        CLEANUP(free) char *new = sim_find(sim, TABLET, "new.conflict-desktop");
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_reads(sim, client, "doc", "base, since");
                assert_reads(sim, client, doc, "base, lost, pending");
                assert_reads(sim, client, "new", "since");
                assert_reads(sim, client, new, "lost");
        }
}

static void diverge_and_return(struct sim *sim, enum machine first, enum machine second) {
        sim_write(sim, DESKTOP, "edited", "0");
        sim_write(sim, DESKTOP, "saved", "0");
        BACKUP;

        for (const char *const *text = (const char *const[]){ "1", "2", NULL }; *text; text++) {
                sim_write(sim, DESKTOP, "edited", *text);
                save(sim, DESKTOP, "saved", *text);
                sim_sync(sim, DESKTOP);
                if (**text == '1') {
                        sim_sync(sim, LAPTOP);
                        assert_reads(sim, LAPTOP, "edited", "1");
                        assert_reads(sim, LAPTOP, "saved", "1");
                        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
                }
        }

        restore(sim, backup);
        both_come_back(sim, first, second);
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_lists(sim, client, "", "edited saved");
                assert_reads(sim, client, "edited", "2");
                assert_reads(sim, client, "saved", "2");
        }
}

STORY(the_client_that_was_further_along_wins_when_it_is_first) {
        diverge_and_return(sim, DESKTOP, LAPTOP);
}

STORY(the_client_that_was_further_along_wins_when_it_is_second) {
        diverge_and_return(sim, LAPTOP, DESKTOP);
}

STORY(pending_work_on_an_outdated_version_becomes_a_whole_copy) {
        sim_write(sim, DESKTOP, "doc", "0");
        BACKUP;
        sim_append(sim, DESKTOP, "doc", "1");
        sim_settle(sim);
        assert_reads(sim, LAPTOP, "doc", "01");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_append(sim, LAPTOP, "doc", ", pending");
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_append(sim, LAPTOP, "doc", " twice");
        sim_append(sim, DESKTOP, "doc", "2");
        sim_sync(sim, DESKTOP);

        restore(sim, backup);
        both_come_back(sim, DESKTOP, LAPTOP);
        CLEANUP(free) char *copy = sim_find(sim, TABLET, "doc.conflict-laptop");
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_reads(sim, client, "doc", "012");
                assert_reads(sim, client, copy, "01, pending twice");
                assert_null(sim_status(sim, client).damage);
        }
}

STORY(a_transaction_that_was_confirmed_and_not_retired_is_sent_again) {
        BACKUP;
        sim_write(sim, DESKTOP, "doc", "confirmed");
        virtual_link_tap(sim_link(sim, DESKTOP), cut_after_confirmation, sim_link(sim, DESKTOP));
        sim_wait(sim, 2 * SECOND);

        restore(sim, backup);
        both_come_back(sim, DESKTOP, LAPTOP);
        assert_lists(sim, TABLET, "", "doc");
        assert_reads(sim, TABLET, "doc", "confirmed");
}

STORY(a_part_never_replaces_a_whole_and_is_filled_in_later) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 24 * MIB), *clip = sim_noise(sim, MIB);

        sim_write(sim, DESKTOP, "film", "whole");
        BACKUP;
        assert_lists(sim, LAPTOP, "", "film");
        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_write_bytes(sim, DESKTOP, "clip", payload_bytes(clip));
        sim_settle(sim);
        assert_ok(try_read(sim, LAPTOP, "film", 12 * MIB, 100));
        assert_ok(try_read(sim, LAPTOP, "clip", MIB / 2, 100));

        restore(sim, backup);
        come_back(sim, LAPTOP);
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "film.conflict-laptop");
        assert_reads(sim, LAPTOP, "film", "whole");
        assert_ok(try_read(sim, LAPTOP, copy, 12 * MIB, 100));
        assert_int_equal(try_read(sim, LAPTOP, copy, 0, 100), -EIO);
        assert_int_equal(try_read(sim, LAPTOP, "clip", 0, 100), -EIO);
        sim_wait(sim, SECOND); /* the note is saved beside the loop */
        assert_non_null(strstr(sim_status(sim, LAPTOP).damage, "film"));

        both_come_back(sim, DESKTOP, LAPTOP);
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_lists(sim, client, "", "clip film");
                assert_reads_bytes(sim, client, "film", payload_bytes(film));
                assert_reads_bytes(sim, client, "clip", payload_bytes(clip));
        }
}

STORY(a_version_of_which_nothing_is_held_is_only_reported) {
        sim_write(sim, DESKTOP, "doc", "old");
        BACKUP;
        assert_reads(sim, LAPTOP, "doc", "old");
        sim_write(sim, DESKTOP, "doc", "never read there");
        sim_settle(sim);

        restore(sim, backup);
        come_back(sim, LAPTOP);
        assert_lists(sim, LAPTOP, "", "doc");
        assert_reads(sim, LAPTOP, "doc", "old");
        sim_wait(sim, SECOND);
        assert_non_null(strstr(sim_status(sim, LAPTOP).damage, "doc"));
}

STORY(names_that_were_passed_on_find_their_objects) {
        sim_make_folder(sim, DESKTOP, "now");
        sim_write(sim, DESKTOP, "now/first", "1");
        sim_write(sim, DESKTOP, "x", "was x");
        sim_write(sim, DESKTOP, "y", "was y");
        BACKUP;
        sim_rename(sim, DESKTOP, "now", "then");
        sim_make_folder(sim, DESKTOP, "now");
        sim_write(sim, DESKTOP, "now/second", "2");
        assert_ok(kernel_rename(sim_kernel(sim, DESKTOP), "x", "y", RENAME_MODE_EXCHANGE));
        sim_settle(sim);

        restore(sim, backup);
        both_come_back(sim, DESKTOP, LAPTOP);
        assert_lists(sim, TABLET, "", "now then x y");
        assert_lists(sim, TABLET, "now", "second");
        assert_lists(sim, TABLET, "then", "first");
        assert_reads(sim, TABLET, "x", "was y");
        assert_reads(sim, TABLET, "y", "was x");
}

STORY(a_power_cut_while_sending_back_starts_it_over) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 2 * MIB);

        BACKUP;
        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_write(sim, DESKTOP, "notes", "lost");
        sim_settle(sim);

        restore(sim, backup);
        virtual_link_shape(sim_link(sim, DESKTOP), 20 * MILLISECOND, MIB);
        virtual_link_set_state(sim_link(sim, DESKTOP), LINK_UP);
        assert_int_equal(sim_try_sync(sim, DESKTOP, SECOND), -ETIMEDOUT);
        assert_non_null(strstr(sim_status(sim, DESKTOP).trouble, "restored"));
        sim_append(sim, DESKTOP, "notes", ", and more meanwhile");
        sim_fsync(sim, DESKTOP);
        sim_restart(sim, DESKTOP, END_BY_POWER_CUT);

        both_come_back(sim, DESKTOP, LAPTOP);
        assert_lists(sim, TABLET, "", "film notes");
        assert_reads_bytes(sim, TABLET, "film", payload_bytes(film));
        assert_reads(sim, TABLET, "notes", "lost, and more meanwhile");
}

STORY(a_tree_of_many_rounds_comes_back) {
        enum { FILES = 2500 };
        char path[32];

        BACKUP;
        sim_make_folder(sim, DESKTOP, "many");
        for (unsigned i = 0; i < FILES; i++) {
                snprintf(path, sizeof(path), "many/%u", i);
                sim_write(sim, DESKTOP, path, path);
        }
        sim_sync(sim, DESKTOP);

        restore(sim, backup);
        come_back(sim, DESKTOP);
        sim_join(sim, TABLET);
        for (unsigned i = 0; i < FILES; i++) {
                snprintf(path, sizeof(path), "many/%u", i);
                assert_reads(sim, TABLET, path, path);
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(lost_work_comes_back_and_nothing_is_deleted),
                cmocka_unit_test(pending_work_rests_on_what_comes_back),
                cmocka_unit_test(work_since_the_restore_is_not_overwritten),
                cmocka_unit_test(the_client_that_was_further_along_wins_when_it_is_first),
                cmocka_unit_test(the_client_that_was_further_along_wins_when_it_is_second),
                cmocka_unit_test(pending_work_on_an_outdated_version_becomes_a_whole_copy),
                cmocka_unit_test(a_transaction_that_was_confirmed_and_not_retired_is_sent_again),
                cmocka_unit_test(a_part_never_replaces_a_whole_and_is_filled_in_later),
                cmocka_unit_test(a_version_of_which_nothing_is_held_is_only_reported),
                cmocka_unit_test(names_that_were_passed_on_find_their_objects),
                cmocka_unit_test(a_power_cut_while_sending_back_starts_it_over),
                cmocka_unit_test(a_tree_of_many_rounds_comes_back),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
