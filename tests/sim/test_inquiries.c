/* Conflicts as a person meets them, history, and events. */
#include <errno.h>

#include "common/inquiry.h"
#include "tests/sim/story.h"

struct reply {
        struct remote_inquiry inquiry;
        bool has_come;
        int result;
        enum verdict verdict;
        struct writer body;
        struct answer answer;
};

static void reply_release(struct reply *reply) {
        writer_release(&reply->body);
}

static void on_answer(struct remote_inquiry *inquiry, int result, enum verdict verdict, struct bytes answer) {
        struct reply *reply = CONTAINER_OF(inquiry, struct reply, inquiry);

        reply->has_come = true;
        reply->result = result;
        reply->verdict = verdict;
        write_raw(&reply->body, answer.data, answer.size);
}

static struct reply ask_bytes(struct sim *sim, enum machine client, struct bytes body) {
        struct reply reply = { { body, on_answer } };

        sim_sync(sim, client);
        remote_ask(wolverine_server(sim_wolverine(sim, client)), &reply.inquiry);
        for (usec_t waited = 0; !reply.has_come; waited += 10 * MILLISECOND) {
                assert_true(waited < MINUTE);
                sim_wait(sim, 10 * MILLISECOND);
        }
        assert_ok(reply.result);
        return reply;
}

static struct reply ask(struct sim *sim, enum machine client, const struct inquiry *inquiry) {
        SCOPED(writer_release) struct writer body = { 0 };

        write_inquiry(&body, inquiry);
        struct reply reply = ask_bytes(sim, client, writer_bytes(&body));
        if (reply.verdict == VERDICT_OK)
                assert_ok(answer_decode(inquiry->kind, writer_bytes(&reply.body), &reply.answer));
        return reply;
}

static enum finding change(struct sim *sim, const char *path, struct inquiry inquiry) {
        CLEANUP(payload_unref) struct payload *id = sim_noise(sim, sizeof(inquiry.id));

        memcpy(&inquiry.id, payload_data(id), sizeof(inquiry.id));
        inquiry.path = bytes_of_string(path);
        SCOPED(reply_release) struct reply reply = ask(sim, DESKTOP, &inquiry);
        assert_int_equal(reply.verdict, VERDICT_OK);
        sim_settle(sim);
        sim_check_server(sim);
        return reply.answer.finding;
}

static enum finding resolve(struct sim *sim, const char *path, enum keep keep) {
        return change(sim, path, (struct inquiry){ INQUIRY_RESOLVE, .keep = keep });
}

static enum finding restore(struct sim *sim, const char *path, uint64_t number) {
        return change(sim, path, (struct inquiry){ INQUIRY_RESTORE, .number = number });
}

static void add_word(struct writer *text, const char *mark, struct bytes word) {
        write_raw(text, mark, strlen(mark));
        write_raw(text, word.data, word.size);
}

/* Each mark but the first is kept. */
static void assert_text(struct writer *text, const char *expected) {
        write_u8(text, '\0');
        assert_string_equal((const char *) text->data + (text->size > 1), expected);
}

/* The paths, with a plus behind each that has a copy. Every client's status must agree. */
static void assert_conflicts(struct sim *sim, const char *expected) {
        SCOPED(writer_release) struct writer text = { 0 };
        uint64_t count = 0;

        sim_settle(sim);
        SCOPED(reply_release) struct reply reply = ask(sim, LAPTOP, &(struct inquiry){ INQUIRY_CONFLICTS });
        for (struct reader rest = reader_of(reply.answer.items); reader_more(&rest); count++) {
                struct listed_conflict conflict = read_listed_conflict(&rest);

                add_word(&text, " ", conflict.path);
                add_word(&text, "", bytes_of("+", conflict.copy.size > 0));
        }
        assert_text(&text, expected);
        assert_int_equal(sim_status(sim, DESKTOP).conflicts, count);
        assert_int_equal(sim_status(sim, LAPTOP).conflicts, count);
}

/* Sizes are single digits, newest first. Gives the number of the oldest version. */
static uint64_t assert_history(struct sim *sim, const char *path, const char *sizes) {
        SCOPED(reply_release)
        struct reply reply = ask(sim, DESKTOP, &(struct inquiry){ INQUIRY_HISTORY, .path = bytes_of_string(path) });
        SCOPED(writer_release) struct writer text = { 0 };
        uint64_t number = UINT64_MAX;

        for (struct reader rest = reader_of(reply.answer.items); reader_more(&rest);) {
                struct listed_version version = read_listed_version(&rest);

                assert_true(version.number < number);
                assert_bytes_equal(version.client, bytes_of_string("desktop"));
                number = version.number;
                add_word(&text, " ", bytes_of(&(uint8_t){ '0' + version.size }, 1));
        }
        assert_text(&text, sizes);
        return number;
}

/* As the laptop hears them. Moves the bookmark on. */
static void assert_events(struct sim *sim, const char *path, struct bookmark *bookmark, const char *expected) {
        static const char *const marks[] = { "", " +", " *", " -", " >", " @" };
        SCOPED(writer_release) struct writer text = { 0 };

        sim_settle(sim);
        struct inquiry inquiry = { INQUIRY_EVENTS, .path = bytes_of_string(path), .from = *bookmark,
                                   .until = UINT64_MAX };
        SCOPED(reply_release) struct reply reply = ask(sim, LAPTOP, &inquiry);
        for (struct reader rest = reader_of(reply.answer.items); reader_more(&rest);) {
                struct listed_event event = read_listed_event(&rest);

                add_word(&text, marks[event.kind], event.path);
                add_word(&text, event.kind == EVENT_RENAMED ? "<" : "", event.old_path);
        }
        assert_int_equal(reply.answer.finding, FINDING_DONE);
        assert_text(&text, expected);
        *bookmark = reply.answer.next;
}

static void share(struct sim *sim, const char *path, const char *text) {
        sim_write(sim, DESKTOP, path, text);
        sim_settle(sim);
        assert_reads(sim, LAPTOP, path, text);
}

static void save_by_rename(struct sim *sim, enum machine client, const char *path, const char *text) {
        sim_write(sim, client, "temporary", text);
        sim_rename(sim, client, "temporary", path);
}

/* A file, or an empty folder. */
static void remove_name(struct sim *sim, enum machine client, const char *path) {
        int r = kernel_unlink(sim_kernel(sim, client), path);

        assert_ok(r == -EISDIR ? kernel_remove_folder(sim_kernel(sim, client), path) : r);
}

static void remove_and_send(struct sim *sim, const char *path) {
        remove_name(sim, DESKTOP, path);
        sim_sync(sim, DESKTOP);
}

static void take_laptop_away(struct sim *sim) {
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
}

static void bring_laptop_back(struct sim *sim) {
        sim_sync(sim, DESKTOP);
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);
}

static void edit_on_both(struct sim *sim, const char *path, const char *first, const char *second) {
        share(sim, path, "base");
        take_laptop_away(sim);
        sim_write(sim, DESKTOP, path, first);
        sim_write(sim, LAPTOP, path, second);
        bring_laptop_back(sim);
}

STORY(the_server_tells_which_transactions_it_never_applied) {
        const struct version id = { { 9 } }, asked[] = { { { 8 } }, id, { { 7 } } },
                             unapplied[] = { asked[0], asked[2] };

        share(sim, "file", "x");
        remove_and_send(sim, "file");
        SCOPED(reply_release)
        struct reply done =
                ask(sim, DESKTOP, &(struct inquiry){ INQUIRY_RESTORE, .path = bytes_of_string("file"), .id = id });
        SCOPED(reply_release)
        struct reply reply =
                ask(sim, LAPTOP, &(struct inquiry){ INQUIRY_UNAPPLIED, .versions = bytes_of(asked, sizeof(asked)) });
        assert_bytes_equal(reply.answer.items, bytes_of(unapplied, sizeof(unapplied)));
}

STORY(a_change_is_made_once_and_only_by_a_client_that_may_write) {
        struct inquiry inquiry = { INQUIRY_RESTORE, .path = bytes_of_string("file"), .id = { { 9 } } };

        share(sim, "file", "1");
        share(sim, "file", "22");
        inquiry.number = assert_history(sim, "file", "2 1");

        sim_join_read_only(sim, TABLET);
        SCOPED(reply_release) struct reply refused = ask(sim, TABLET, &inquiry);
        assert_int_equal(refused.verdict, VERDICT_READ_ONLY);
        SCOPED(reply_release) struct reply invalid = ask_bytes(sim, DESKTOP, bytes_of_string("nonsense"));
        assert_int_equal(invalid.verdict, VERDICT_INVALID);

        for (int attempt = 0; attempt < 2; attempt++) {
                SCOPED(reply_release) struct reply reply = ask(sim, DESKTOP, &inquiry);

                assert_int_equal(reply.verdict, VERDICT_OK);
                assert_int_equal(reply.answer.finding, FINDING_DONE);
                sim_restart(sim, SERVER, END_BY_POWER_CUT);
        }
        assert_history(sim, "file", "1 2 1");
}

STORY(a_conflict_follows_its_folder_and_ends_as_chosen) {
        sim_make_folder(sim, DESKTOP, "old");
        edit_on_both(sim, "old/a", "1", "22");
        edit_on_both(sim, "old/b", "1", "22");
        edit_on_both(sim, "c", "1", "22");
        sim_rename(sim, DESKTOP, "old", "new");
        assert_conflicts(sim, "new/a+ new/b+ c+");

        assert_int_equal(resolve(sim, "old/a", KEEP_COPY), FINDING_NOTHING);
        assert_int_equal(resolve(sim, "new/a", KEEP_COPY), FINDING_DONE);
        assert_int_equal(resolve(sim, "new/b", KEEP_ORIGINAL), FINDING_DONE);
        assert_conflicts(sim, "c+");
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "c.conflict-");
        assert_int_equal(resolve(sim, copy, KEEP_BOTH), FINDING_DONE);

        assert_conflicts(sim, "");
        assert_lists(sim, LAPTOP, "new", "a b");
        assert_reads(sim, LAPTOP, "new/a", "22");
        assert_reads(sim, LAPTOP, "new/b", "1");
        assert_reads(sim, LAPTOP, copy, "22");
}

STORY(a_conflict_outlasts_a_save_of_its_copy_but_not_a_rename) {
        edit_on_both(sim, "a", "1", "22");
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "a.conflict-");

        save_by_rename(sim, LAPTOP, copy, "333");
        assert_conflicts(sim, "a+");

        take_laptop_away(sim);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        assert_int_equal(sim_status(sim, LAPTOP).conflicts, 1);
        sim_rename(sim, LAPTOP, copy, "a");
        bring_laptop_back(sim);
        assert_conflicts(sim, "");
}

STORY(of_several_copies_one_must_be_named) {
        edit_on_both(sim, "a", "1", "22");
        CLEANUP(free) char *copy = sim_find(sim, LAPTOP, "a.conflict-");
        edit_on_both(sim, "a", "1", "333");

        assert_int_equal(resolve(sim, "a", KEEP_COPY), FINDING_SEVERAL_COPIES);
        assert_int_equal(resolve(sim, copy, KEEP_COPY), FINDING_DONE);
        assert_conflicts(sim, "a+");
        assert_int_equal(resolve(sim, "a", KEEP_ORIGINAL), FINDING_DONE);
        assert_lists(sim, LAPTOP, "", "a");
        assert_reads(sim, LAPTOP, "a", "22");
}

STORY(folders_that_stay_for_one_edit_are_one_conflict) {
        sim_make_folder(sim, DESKTOP, "a");
        sim_make_folder(sim, DESKTOP, "a/b");
        share(sim, "a/b/file", "base");

        take_laptop_away(sim);
        sim_write(sim, DESKTOP, "a/b/file", "edited");
        sim_sync(sim, DESKTOP);
        const char *const paths[] = { "a/b/file", "a/b", "a" };
        for (size_t i = 0; i < ELEMENTS(paths); i++) {
                remove_name(sim, LAPTOP, paths[i]);
                sim_restart(sim, LAPTOP, END_CLEANLY);
                assert_int_not_equal(sim_try_sync(sim, LAPTOP, SECOND), 0);
        }
        bring_laptop_back(sim);
        assert_conflicts(sim, "a/b/file");

        assert_int_equal(resolve(sim, "a/b/file", KEEP_COPY), FINDING_NO_COPY);
        save_by_rename(sim, DESKTOP, "a/b/file", "again");
        assert_conflicts(sim, "a/b/file");
        remove_name(sim, DESKTOP, "a/b/file");
        assert_conflicts(sim, "");
}

STORY(history_is_that_of_the_path) {
        sim_make_folder(sim, DESKTOP, "folder");
        share(sim, "folder/file", "1");
        share(sim, "folder/file", "22");
        save_by_rename(sim, DESKTOP, "folder/file", "333");
        uint64_t first = assert_history(sim, "folder/file", "3 2 1");

        remove_name(sim, DESKTOP, "folder/file");
        remove_name(sim, DESKTOP, "folder");
        assert_history(sim, "folder/file", "3 2 1");
        sim_make_folder(sim, DESKTOP, "folder");
        assert_history(sim, "folder/file", "3 2 1");

        assert_int_equal(restore(sim, "folder/file", first + 1000), FINDING_NOTHING);
        assert_int_equal(restore(sim, "folder/file", first), FINDING_DONE);
        assert_reads(sim, LAPTOP, "folder/file", "1");
        assert_history(sim, "folder/file", "1 3 2 1");

        sim_rename(sim, DESKTOP, "folder/file", "moved");
        assert_history(sim, "moved", "1");
        assert_int_equal(restore(sim, "folder/file", 0), FINDING_MOVED);
}

STORY(history_goes_on_from_a_bookmark) {
        struct inquiry inquiry = { INQUIRY_HISTORY, .path = bytes_of_string("file") };

        share(sim, "file", "1");
        share(sim, "file", "22");
        inquiry.from.cursor.commit = assert_history(sim, "file", "2 1");

        SCOPED(reply_release) struct reply reply = ask(sim, LAPTOP, &inquiry);
        struct reader items = reader_of(reply.answer.items);
        assert_int_equal(read_listed_version(&items).size, 1);
        assert_ok(reader_finish(&items));
}

STORY(a_version_of_a_large_file_comes_back_and_can_be_undone) {
        CLEANUP(payload_unref) struct payload *data = sim_noise(sim, MIB);

        share(sim, "file", "1");
        uint64_t small = assert_history(sim, "file", "1");
        sim_write_bytes(sim, DESKTOP, "file", payload_bytes(data));
        sim_settle(sim);
        uint64_t large = wolverine_cursor(sim_wolverine(sim, DESKTOP)).commit;

        assert_int_equal(restore(sim, "file", small), FINDING_DONE);
        assert_reads(sim, LAPTOP, "file", "1");
        assert_int_equal(restore(sim, "file", large), FINDING_DONE);
        assert_reads_bytes(sim, LAPTOP, "file", payload_bytes(data));
}

STORY(a_folder_comes_back_as_it_was_just_before_it_went) {
        sim_make_folder(sim, DESKTOP, "a");
        sim_make_folder(sim, DESKTOP, "a/b");
        const char *const files[] = { "a/stale", "a/b/one", "a/b/two", "a/taken" };
        for (size_t i = 0; i < ELEMENTS(files); i++)
                share(sim, files[i], files[i]);
        remove_and_send(sim, "a/stale");
        sim_wait(sim, MINUTE);

        const char *const paths[] = { "a/b/one", "a/b/two", "a/b", "a/taken", "a" };
        for (size_t i = 0; i < ELEMENTS(paths); i++) {
                remove_and_send(sim, paths[i]);
                sim_wait(sim, 5 * SECOND);
        }
        sim_make_folder(sim, DESKTOP, "a");
        share(sim, "a/taken", "new");

        assert_int_equal(restore(sim, "a", 0), FINDING_DONE);
        assert_lists(sim, LAPTOP, "a", "b taken");
        assert_lists(sim, LAPTOP, "a/b", "one two");
        assert_reads(sim, LAPTOP, "a/b/one", "a/b/one");
        assert_int_equal(restore(sim, "a/taken", 0), FINDING_IN_THE_WAY);
        assert_reads(sim, LAPTOP, "a/taken", "new");
        assert_int_equal(restore(sim, "a/stale", 0), FINDING_DONE);
        assert_reads(sim, LAPTOP, "a/stale", "a/stale");
}

STORY(a_file_brings_its_folders_back_unless_a_file_is_in_their_way) {
        sim_make_folder(sim, DESKTOP, "a");
        share(sim, "a/one", "1");
        share(sim, "a/two", "2");
        remove_name(sim, DESKTOP, "a/one");
        remove_name(sim, DESKTOP, "a/two");
        remove_name(sim, DESKTOP, "a");
        share(sim, "a", "a file");

        assert_int_equal(restore(sim, "a/one", 0), FINDING_IN_THE_WAY);
        remove_name(sim, DESKTOP, "a");
        assert_int_equal(restore(sim, "a/one", 0), FINDING_DONE);
        assert_lists(sim, LAPTOP, "a", "one");
        sim_append(sim, DESKTOP, "a/one", " and more");
        assert_conflicts(sim, "");
        assert_reads(sim, LAPTOP, "a/one", "1 and more");
}

STORY(events_have_the_paths_of_their_time) {
        sim_settle(sim);
        struct bookmark all = { wolverine_cursor(sim_wolverine(sim, LAPTOP)) }, some = all, first = all;

        sim_make_folder(sim, DESKTOP, "a");
        share(sim, "a/file", "1");
        share(sim, "a/file", "2");
        share(sim, "other", "3");
        save_by_rename(sim, DESKTOP, "a/file", "4");
        sim_write(sim, LAPTOP, "own", "5");
        sim_settle(sim);
        sim_rename(sim, DESKTOP, "a", "b");
        sim_settle(sim);
        remove_name(sim, DESKTOP, "b/file");
        remove_name(sim, DESKTOP, "b");

        assert_events(sim, "", &all, "+a +a/file *a/file +other *a/file >b<a -b/file -b");
        assert_events(sim, "", &all, "");
        assert_events(sim, "a/file", &some, "+a/file *a/file *a/file >b<a");

        SCOPED(reply_release) struct reply start = ask(sim, LAPTOP, &(struct inquiry){ INQUIRY_EVENTS, .from = first });
        assert_true(cursor_equal(start.answer.next.cursor, all.cursor));

        all.cursor.tag++;
        SCOPED(reply_release) struct reply reply = ask(sim, LAPTOP, &(struct inquiry){ INQUIRY_EVENTS, .from = all });
        assert_int_equal(reply.answer.finding, FINDING_GAP);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_server_tells_which_transactions_it_never_applied),
                cmocka_unit_test(a_change_is_made_once_and_only_by_a_client_that_may_write),
                cmocka_unit_test(a_conflict_follows_its_folder_and_ends_as_chosen),
                cmocka_unit_test(a_conflict_outlasts_a_save_of_its_copy_but_not_a_rename),
                cmocka_unit_test(of_several_copies_one_must_be_named),
                cmocka_unit_test(folders_that_stay_for_one_edit_are_one_conflict),
                cmocka_unit_test(history_is_that_of_the_path),
                cmocka_unit_test(history_goes_on_from_a_bookmark),
                cmocka_unit_test(a_version_of_a_large_file_comes_back_and_can_be_undone),
                cmocka_unit_test(a_folder_comes_back_as_it_was_just_before_it_went),
                cmocka_unit_test(a_file_brings_its_folders_back_unless_a_file_is_in_their_way),
                cmocka_unit_test(events_have_the_paths_of_their_time),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
