/* A home that was restored from a backup, or copied to a second machine. */
#include "common/message.h"
#include "tests/sim/story.h"

static void count_forks(void *forks, enum link_direction direction, struct bytes encoded) {
        struct message message;

        assert_ok(message_decode(encoded, &message));
        if (direction == LINK_TO_CLIENT && message.type == MESSAGE_COMMITTED)
                *(unsigned *) forks += message.committed.forked;
}

STORY(a_restored_home_overwrites_nothing) {
        unsigned forks = 0;

        sim_write(sim, LAPTOP, "doc", "base");
        sim_settle(sim);
        CLEANUP(virtual_disk_free) struct virtual_disk *backup = sim_copy_disk(sim, LAPTOP);
        sim_append(sim, LAPTOP, "doc", ", after the backup");
        sim_write(sim, LAPTOP, "new", "after the backup");
        sim_settle(sim);

        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_restore(sim, LAPTOP, backup);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        virtual_link_tap(sim_link(sim, LAPTOP), count_forks, &forks);
        sim_start(sim, LAPTOP);
        assert_reads(sim, LAPTOP, "doc", "base");
        sim_append(sim, LAPTOP, "doc", ", after the restore");
        sim_write(sim, LAPTOP, "new", "after the restore");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        sim_write(sim, LAPTOP, "later", "no news");
        sim_settle(sim);
        virtual_link_tap(sim_link(sim, LAPTOP), NULL, NULL);

        CLEANUP(free) char *doc = sim_find(sim, DESKTOP, "doc.conflict-laptop");
        CLEANUP(free) char *new = sim_find(sim, DESKTOP, "new.conflict-laptop");
        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                assert_reads(sim, client, "doc", "base, after the backup");
                assert_reads(sim, client, doc, "base, after the restore");
                assert_reads(sim, client, "new", "after the backup");
                assert_reads(sim, client, new, "after the restore");
        }
        assert_int_equal(forks, 1);
}

STORY(unsent_work_in_a_backup_is_not_applied_twice) {
        sim_write(sim, LAPTOP, "log", "one");
        sim_settle(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_append(sim, LAPTOP, "log", " two");
        sim_make_folder(sim, LAPTOP, "folder");
        sim_restart(sim, LAPTOP, END_CLEANLY);
        CLEANUP(virtual_disk_free) struct virtual_disk *backup = sim_copy_disk(sim, LAPTOP);

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_append(sim, LAPTOP, "log", " three");
        sim_settle(sim);
        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_restore(sim, LAPTOP, backup);
        sim_start(sim, LAPTOP);
        sim_settle(sim);

        assert_lists(sim, LAPTOP, "", "folder log");
        assert_reads(sim, LAPTOP, "log", "one two three");
}

STORY(two_copies_of_an_open_transaction_both_go_on) {
        assert_lists(sim, LAPTOP, "", "");
        sim_settle(sim);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        virtual_link_set_state(sim_link(sim, TABLET), LINK_CUT);
        sim_make_folder(sim, LAPTOP, "folder");
        sim_write(sim, LAPTOP, "folder/same", "written once");
        sim_write(sim, LAPTOP, "doc", "shared");
        sim_copy_home(sim, LAPTOP, TABLET);
        sim_start(sim, TABLET);

        sim_append(sim, LAPTOP, "doc", ", original");
        sim_write(sim, LAPTOP, "folder/original", "1");
        sim_append(sim, TABLET, "doc", ", copy");
        sim_write(sim, TABLET, "folder/copy", "2");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_sync(sim, LAPTOP);
        virtual_link_set_state(sim_link(sim, TABLET), LINK_UP);
        sim_settle(sim);

        CLEANUP(free) char *copy = sim_find(sim, DESKTOP, "doc.conflict-laptop");
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_lists(sim, client, "folder", "copy original same");
                assert_reads(sim, client, "folder/same", "written once");
                assert_reads(sim, client, "doc", "shared, original");
                assert_reads(sim, client, copy, "shared, copy");
        }
}

STORY(two_machines_work_under_one_key) {
        sim_write(sim, LAPTOP, "doc", "0");
        sim_settle(sim);
        sim_copy_home(sim, LAPTOP, TABLET);
        sim_start(sim, TABLET);

        for (unsigned round = 0; round < 3; round++)
                for (enum machine client = LAPTOP; client <= TABLET; client++) {
                        sim_append(sim, client, "doc", client == LAPTOP ? "l" : "t");
                        sim_settle(sim);
                }
        assert_lists(sim, DESKTOP, "", "doc");
        assert_reads(sim, DESKTOP, "doc", "0ltltlt");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_restored_home_overwrites_nothing),
                cmocka_unit_test(unsent_work_in_a_backup_is_not_applied_twice),
                cmocka_unit_test(two_copies_of_an_open_transaction_both_go_on),
                cmocka_unit_test(two_machines_work_under_one_key),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
