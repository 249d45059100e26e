/* A client comes back with work that rests on what the server has collected. */
#include <errno.h>

#include "tests/sim/story.h"

static void leave(struct sim *sim) {
        sim_sync(sim, LAPTOP);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
}

static void purge_and_return(struct sim *sim) {
        sim_sync(sim, DESKTOP);
        assert_ok(sim_purge(sim, 0));
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
        sim_join(sim, TABLET);
}

STORY(an_edit_of_a_purged_version_becomes_a_whole_copy) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, 20 * MIB);

        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_settle(sim);
        assert_reads_bytes(sim, LAPTOP, "film", payload_bytes(film));
        leave(sim);

        struct handle *file = sim_open(sim, LAPTOP, "film");
        memcpy(payload_data(film) + MIB, "edit", 4);
        write_at(file, MIB, bytes_of_string("edit"));
        handle_close(file);
        sim_write(sim, DESKTOP, "film", "replaced");
        purge_and_return(sim);

        CLEANUP(free) char *copy = sim_find(sim, TABLET, "film.conflict-laptop");
        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_reads(sim, client, "film", "replaced");
                assert_reads_bytes(sim, client, copy, payload_bytes(film));
                assert_null(sim_status(sim, client).damage);
        }
}

STORY(what_nobody_holds_of_a_purged_version_is_an_error) {
        CLEANUP(payload_unref) struct payload *film = sim_noise(sim, MIB), *part = NULL;

        sim_write_bytes(sim, DESKTOP, "film", payload_bytes(film));
        sim_settle(sim);
        handle_close(sim_open(sim, LAPTOP, "film"));
        leave(sim);

        sim_expect_errors(sim);
        sim_append(sim, LAPTOP, "film", "credits");
        sim_write(sim, LAPTOP, "behind", "not held up");
        sim_write(sim, DESKTOP, "film", "replaced");
        purge_and_return(sim);

        CLEANUP(free) char *name = sim_find(sim, TABLET, "film.conflict-laptop");
        CLEANUP(handle_close) struct handle *copy = sim_open(sim, TABLET, name);
        assert_int_equal(handle_read(copy, 0, 10, &part), -EIO);
        assert_ok(handle_read(copy, MIB, 10, &part));
        assert_bytes_equal(payload_bytes(part), bytes_of_string("credits"));
        assert_reads(sim, TABLET, "behind", "not held up");
        assert_non_null(strstr(sim_status(sim, LAPTOP).damage, "film"));
}

STORY(every_kind_of_change_to_a_purged_tree_goes_through) {
        static const char *const files[] = { "a/b/edited", "a/b/renamed", "a/b/unlinked", "a/b/chmodded" };

        sim_make_folder(sim, DESKTOP, "a");
        sim_make_folder(sim, DESKTOP, "a/b");
        for (size_t i = 0; i < ELEMENTS(files); i++)
                sim_write(sim, DESKTOP, files[i], files[i]);
        sim_settle(sim);
        assert_lists(sim, LAPTOP, "", "a");
        assert_lists(sim, LAPTOP, "a/b", "chmodded edited renamed unlinked");
        for (size_t i = 0; i < ELEMENTS(files); i++)
                assert_reads(sim, LAPTOP, files[i], files[i]);
        leave(sim);

        sim_append(sim, LAPTOP, "a/b/edited", "!");
        sim_rename(sim, LAPTOP, "a/b/renamed", "out");
        sim_unlink(sim, LAPTOP, "a/b/unlinked");
        sim_write(sim, LAPTOP, "a/b/created", "new");
        struct handle *file = sim_open(sim, LAPTOP, "a/b/chmodded");
        assert_ok(handle_request(file, &(struct request){ REQUEST_SET_ATTRIBUTES, .set = { SET_MODE, .mode = 0600 } },
                                 NULL));
        handle_close(file);
        sim_restart(sim, LAPTOP, END_CLEANLY);

        for (size_t i = 0; i < ELEMENTS(files); i++)
                sim_unlink(sim, DESKTOP, files[i]);
        assert_ok(kernel_remove_folder(sim_kernel(sim, DESKTOP), "a/b"));
        assert_ok(kernel_remove_folder(sim_kernel(sim, DESKTOP), "a"));
        purge_and_return(sim);

        for (enum machine client = DESKTOP; client <= TABLET; client++) {
                assert_lists(sim, client, "", "a out");
                assert_lists(sim, client, "a/b", "created edited");
                assert_reads(sim, client, "a/b/edited", "a/b/edited!");
                assert_reads(sim, client, "a/b/created", "new");
                assert_reads(sim, client, "out", "a/b/renamed");
        }
}

STORY(two_absent_clients_each_get_their_own_edit) {
        sim_join(sim, PHONE);
        sim_write(sim, DESKTOP, "doc", "0123");
        sim_settle(sim);
        for (enum machine client = LAPTOP; client <= PHONE; client += PHONE - LAPTOP) {
                assert_reads(sim, client, "doc", "0123");
                virtual_link_set_state(sim_link(sim, client), LINK_CUT);
                CLEANUP(handle_close) struct handle *file = sim_open(sim, client, "doc");
                write_at(file, client, bytes_of_string("x"));
        }
        sim_write(sim, DESKTOP, "doc", "replaced");
        sim_stop(sim, PHONE, END_CLEANLY);
        purge_and_return(sim);
        virtual_link_set_state(sim_link(sim, PHONE), LINK_UP);
        sim_start(sim, PHONE);
        sim_settle(sim);

        CLEANUP(free) char *first = sim_find(sim, TABLET, "doc.conflict-laptop");
        CLEANUP(free) char *second = sim_find(sim, TABLET, "doc.conflict-phone");
        assert_reads(sim, TABLET, first, "0x23");
        assert_reads(sim, TABLET, second, "012x");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(an_edit_of_a_purged_version_becomes_a_whole_copy),
                cmocka_unit_test(what_nobody_holds_of_a_purged_version_is_an_error),
                cmocka_unit_test(every_kind_of_change_to_a_purged_tree_goes_through),
                cmocka_unit_test(two_absent_clients_each_get_their_own_edit),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
