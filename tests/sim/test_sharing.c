/* Two machines at work on the same things. */
#include <errno.h>

#include "tests/sim/story.h"

static void share(struct sim *sim, const char *path, const char *text) {
        sim_write(sim, DESKTOP, path, text);
        sim_settle(sim);
        assert_reads(sim, LAPTOP, path, text);
}

/* So that the desktop's changes reach the server first. */
static void take_laptop_away(struct sim *sim) {
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
}

static void bring_laptop_back(struct sim *sim) {
        sim_sync(sim, DESKTOP);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
}

STORY(changes_arrive_unasked) {
        assert_absent(sim, LAPTOP, "notes");
        assert_lists(sim, LAPTOP, "", "");

        sim_write(sim, DESKTOP, "notes", "first");
        sim_wait(sim, 2 * SECOND);
        assert_reads(sim, LAPTOP, "notes", "first");

        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "notes");

        sim_write(sim, DESKTOP, "notes", "later");
        sim_rename(sim, DESKTOP, "notes", "moved");
        sim_wait(sim, 2 * SECOND);
        assert_holds(file, bytes_of_string("later"));
        assert_absent(sim, LAPTOP, "notes");
        assert_lists(sim, LAPTOP, "", "moved");
}

STORY(of_two_edits_both_survive_and_an_open_file_follows_its_copy) {
        share(sim, "notes", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "notes");

        take_laptop_away(sim);
        sim_write(sim, DESKTOP, "notes", "desktop");
        write_at(file, 4, bytes_of_string(", laptop"));
        bring_laptop_back(sim);
        sim_settle(sim);

        assert_holds(file, bytes_of_string("base, laptop"));
        write_at(file, 12, bytes_of_string(", more"));
        sim_settle(sim);

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                CLEANUP(free) char *copy = sim_find(sim, client, "notes.conflict-laptop-");

                assert_reads(sim, client, "notes", "desktop");
                assert_reads(sim, client, copy, "base, laptop, more");
        }
}

STORY(a_file_that_is_written_while_its_conflict_is_settled_has_one_whole_copy) {
        char expected[100] = "base";

        share(sim, "log", "base");
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "log");

        take_laptop_away(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), 700 * MILLISECOND, MIB);
        sim_write(sim, DESKTOP, "log", "desktop");
        for (size_t at = strlen(expected); at + 1 < sizeof(expected); at++) {
                expected[at] = (char) ('a' + at % 26);
                write_at(file, at, bytes_of(&expected[at], 1));
                assert_holds(file, bytes_of_string(expected));
                sim_wait(sim, 400 * MILLISECOND);
                if (at == 10)
                        bring_laptop_back(sim);
        }
        sim_settle(sim);

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                CLEANUP(free) char *copy = sim_find(sim, client, "log.conflict-");

                assert_reads(sim, client, "log", "desktop");
                assert_reads(sim, client, copy, expected);
        }
}

STORY(of_two_new_files_with_one_name_both_survive) {
        assert_lists(sim, LAPTOP, "", "");
        take_laptop_away(sim);
        sim_write(sim, DESKTOP, "idea", "desktop");
        sim_write(sim, LAPTOP, "idea", "laptop");
        bring_laptop_back(sim);
        sim_settle(sim);

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                CLEANUP(free) char *copy = sim_find(sim, client, "idea.conflict-laptop-");

                assert_reads(sim, client, "idea", "desktop");
                assert_reads(sim, client, copy, "laptop");
        }
}

STORY(both_create_one_folder_and_keep_writing_in_it) {
        char names[200] = "0 1";

        assert_lists(sim, LAPTOP, "", "");
        take_laptop_away(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), 700 * MILLISECOND, MIB);
        sim_make_folder(sim, DESKTOP, "trip");
        sim_make_folder(sim, LAPTOP, "trip");
        sim_write(sim, DESKTOP, "trip/0", "0");
        sim_write(sim, LAPTOP, "trip/1", "1");
        CLEANUP(handle_close) struct handle *working_folder = sim_open(sim, LAPTOP, "trip");
        bring_laptop_back(sim);

        for (int letter = 'a'; letter <= 'z'; letter++) {
                CLEANUP(free) char *path = string_format("trip/%c", letter);

                sim_write(sim, letter % 2 ? LAPTOP : DESKTOP, path, path);
                memcpy(names + strlen(names), (char[]){ ' ', (char) letter }, 2);
                sim_wait(sim, 500 * MILLISECOND);
        }
        sim_settle(sim);

        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                assert_lists(sim, client, "", "trip");
                assert_lists(sim, client, "trip", names);
                assert_reads(sim, client, "trip/1", "1");
                assert_reads(sim, client, "trip/y", "trip/y");
        }

        SCOPED(listing_release) struct listing listing = { 0 };

        assert_ok(handle_list(working_folder, &listing));
        assert_int_equal(listing.entries.count, 2 + 2 + 26);
}

STORY(an_edit_survives_the_deletion_of_its_folder) {
        sim_make_folder(sim, DESKTOP, "old");
        share(sim, "old/notes", "base");

        take_laptop_away(sim);
        sim_unlink(sim, DESKTOP, "old/notes");
        assert_ok(kernel_remove_folder(sim_kernel(sim, DESKTOP), "old"));
        sim_append(sim, LAPTOP, "old/notes", ", edited");
        bring_laptop_back(sim);
        sim_settle(sim);

        assert_reads(sim, DESKTOP, "old/notes", "base, edited");
        assert_reads(sim, LAPTOP, "old/notes", "base, edited");
}

STORY(an_open_file_stays_readable_when_another_machine_deletes_it) {
        sim_write(sim, DESKTOP, "film", "never read before");
        sim_settle(sim);
        CLEANUP(handle_close) struct handle *file = sim_open(sim, LAPTOP, "film");

        sim_unlink(sim, DESKTOP, "film");
        sim_settle(sim);
        assert_absent(sim, LAPTOP, "film");
        assert_holds(file, bytes_of_string("never read before"));
}

/* Several times what one answer of the server holds. */
#define CROWD 3000
#define SPLINTERS 12000

static char *crowd_path(unsigned number) {
        return string_format("crowd/%0100u", number);
}

STORY(a_folder_that_is_fetched_in_pages_stays_right_while_it_changes) {
        sim_make_folder(sim, DESKTOP, "crowd");
        for (unsigned number = 0; number < CROWD; number++) {
                CLEANUP(free) char *path = crowd_path(number);

                sim_write(sim, DESKTOP, path, "");
        }
        sim_sync(sim, DESKTOP);
        sim_join(sim, TABLET);
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, TABLET, "crowd");
        SCOPED(listing_release) struct listing start = { 0 }, whole = { 0 };

        assert_ok(handle_list_part(folder, 0, 10, &start));
        assert_in_range(virtual_link_counters(sim_link(sim, TABLET)).bytes_down, 1, CROWD * 200);

        for (unsigned number = 0; number < CROWD; number += 3) {
                CLEANUP(free) char *from = crowd_path(number), *to = crowd_path(CROWD + number);

                sim_rename(sim, DESKTOP, from, to);
        }
        sim_settle(sim);

        for (unsigned number = 0; number < CROWD; number += 3) {
                CLEANUP(free) char *from = crowd_path(number), *to = crowd_path(CROWD + number);

                assert_absent(sim, TABLET, from);
                assert_reads(sim, TABLET, to, "");
        }
        assert_ok(handle_list(folder, &whole));
        assert_int_equal(whole.entries.count, 2 + CROWD);
}

STORY(a_map_that_is_fetched_in_pages_stays_right_while_it_changes) {
        const size_t stride = 1000;
        CLEANUP(free) uint8_t *image = memory_zeroed(SPLINTERS, stride);
        CLEANUP(payload_unref) struct payload *middle = NULL;

        sim_write(sim, DESKTOP, "image", "");
        CLEANUP(handle_close) struct handle *written = sim_open(sim, DESKTOP, "image");

        for (size_t at = stride - 1; at < SPLINTERS * stride; at += stride) {
                image[at] = 1 + at % 251;
                write_at(written, at, bytes_of(&image[at], 1));
        }
        sim_sync(sim, DESKTOP);
        sim_join(sim, TABLET);
        CLEANUP(handle_close) struct handle *read = sim_open(sim, TABLET, "image");

        assert_ok(handle_read(read, SPLINTERS / 2 * stride, stride, &middle));
        assert_bytes_equal(payload_bytes(middle), bytes_of(image + SPLINTERS / 2 * stride, stride));

        for (size_t at = 0; at < (SPLINTERS - 3) * stride; at += 70 * stride) {
                memset(&image[at], 'x', 3 * stride);
                write_at(written, at, bytes_of(&image[at], 3 * stride));
        }
        sim_settle(sim);
        assert_holds(read, bytes_of(image, SPLINTERS * stride));
}

STORY(a_read_only_client_reads_and_changes_nothing) {
        share(sim, "notes", "text");
        sim_join_read_only(sim, TABLET);

        assert_reads(sim, TABLET, "notes", "text");
        assert_int_equal(sim_try_create(sim, TABLET, "new", S_IFREG | 0644), -EROFS);
        assert_int_equal(kernel_unlink(sim_kernel(sim, TABLET), "notes"), -EROFS);
}

STORY(a_revoked_client_is_shut_out_at_once) {
        share(sim, "notes", "before");

        sim_revoke(sim, LAPTOP);
        sim_write(sim, LAPTOP, "intruder", "text");
        sim_write(sim, DESKTOP, "notes", "after");
        sim_sync(sim, DESKTOP);
        assert_int_equal(sim_try_sync(sim, LAPTOP, MINUTE), -EACCES);

        sim_sync(sim, DESKTOP);
        assert_lists(sim, DESKTOP, "", "notes");
        assert_reads(sim, LAPTOP, "notes", "before");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(changes_arrive_unasked),
                cmocka_unit_test(of_two_edits_both_survive_and_an_open_file_follows_its_copy),
                cmocka_unit_test(a_file_that_is_written_while_its_conflict_is_settled_has_one_whole_copy),
                cmocka_unit_test(of_two_new_files_with_one_name_both_survive),
                cmocka_unit_test(both_create_one_folder_and_keep_writing_in_it),
                cmocka_unit_test(an_edit_survives_the_deletion_of_its_folder),
                cmocka_unit_test(an_open_file_stays_readable_when_another_machine_deletes_it),
                cmocka_unit_test(a_folder_that_is_fetched_in_pages_stays_right_while_it_changes),
                cmocka_unit_test(a_map_that_is_fetched_in_pages_stays_right_while_it_changes),
                cmocka_unit_test(a_read_only_client_reads_and_changes_nothing),
                cmocka_unit_test(a_revoked_client_is_shut_out_at_once),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
