/* The stories of docs/conflicts.md. Ada and Bob start from the same files and do not hear of each other; whoever pushes
 * first has got to the server first. */
#include "server/conflicts.h"
#include "server/records.h"
#include "tests/support/replica.h"
#include "tests/support/test.h"

struct story {
        struct shelf *shelf;
        struct replica *ada, *bob;
};

static void story_end(struct story *story) {
        replica_free(story->ada);
        replica_free(story->bob);
        shelf_free(story->shelf);
}

static void expect_files(struct story *story, const char *expected) {
        CLEANUP(free) char *actual = shelf_describe(story->shelf);

        shelf_verify(story->shelf);
        assert_string_equal(actual, expected);
}

/* Such as "edit:doc delete:f": the kind of each, and the name that it is about. */
static void expect_conflicts(struct story *story, const char *expected) {
        static const char *const kinds[] = { "", "edit", "name", "delete", "rename", "cycle", "dropped" };
        SCOPED(writer_release) struct writer actual = { 0 };
        struct rows *rows = shelf_rows(story->shelf);
        struct conflict conflict;

        for (struct row_scan scan = conflicts_all(rows); conflicts_next(rows, &scan, &conflict);) {
                CLEANUP(free)
                char *text = string_format("%s%s:%.*s", actual.size > 0 ? " " : "", kinds[conflict.kind],
                                           conflict.place.name_size, conflict.place.name);
                write_raw(&actual, text, strlen(text));
        }
        write_u8(&actual, '\0');
        assert_string_equal((const char *) actual.data, expected);
}

/* files is as replica_describe() gives it. */
static struct story story_begin(const char *files) {
        struct story story = { shelf_new(1) };
        CLEANUP(free) char *words = string_format("%s", files);

        story.ada = replica_new(story.shelf, "ada", 1000);
        for (char *rest = words, *word; (word = strsep(&rest, " ")) && *word;) {
                char *text = strchr(word, '=');

                *(text ? text : strrchr(word, '/')) = '\0';
                assert_true(text ? replica_write(story.ada, word, text + 1) : replica_mkdir(story.ada, word));
        }
        replica_push(story.ada);
        story.bob = replica_new(story.shelf, "bob", 2000);
        expect_files(&story, files);
        return story;
}

#define STORY(files) SCOPED(story_end) struct story story = story_begin(files)
#define ADA(call, ...) assert_true(replica_##call(story.ada, ##__VA_ARGS__))
#define BOB(call, ...) assert_true(replica_##call(story.bob, ##__VA_ARGS__))

static unsigned permissions_of(struct story *story, const char *path) {
        CLEANUP(replica_free) struct replica *reader = replica_new(story->shelf, "reader", 0);
        struct inode inode = { 0 };

        assert_true(records_get_inode(shelf_rows(story->shelf), replica_id(reader, path), &inode));
        return inode.mode & ALLPERMS;
}

static struct forward only_forward(const struct applied *applied) {
        struct reader forwards = reader_of(writer_bytes(&applied->forwards));
        struct forward forward = read_forward(&forwards);

        assert_ok(reader_finish(&forwards));
        return forward;
}

TEST(names_change_all_at_once) {
        STORY("a/ a/b/ a/b/f=1 x=2 y=3");

        ADA(move, "x", "t");
        ADA(move, "y", "x");
        ADA(move, "t", "y");
        ADA(move, "a/b", "b");
        ADA(move, "a", "b/a");
        ADA(push);
        expect_files(&story, "b/ b/a/ b/f=1 x=3 y=2");
        ADA(remove, "b");
        ADA(push);
        expect_files(&story, "x=3 y=2");
        expect_conflicts(&story, "");
}

TEST(two_edits_leave_one_whole_copy_however_often_it_is_saved) {
        STORY("doc.txt=base");

        ADA(append, "doc.txt", "+a");
        ADA(push);
        ADA(append, "doc.txt", "+a");
        ADA(push);
        BOB(append, "doc.txt", "+1");
        BOB(push);
        BOB(append, "doc.txt", "+2");
        BOB(push);
        BOB(save, "doc.txt", "saved");
        BOB(push);
        BOB(append, "doc.txt", "+3");
        BOB(push);
        expect_files(&story, "doc.conflict-bob.txt=saved+3 doc.txt=base+a+a");
        expect_conflicts(&story, "edit:doc.txt");
}

TEST(a_copy_is_built_from_the_base_that_was_overwritten) {
        STORY("doc=the-base");

        ADA(write, "doc", "x");
        ADA(push);
        ADA(write, "doc", "something-longer");
        ADA(push);
        BOB(append, "doc", "+b");
        BOB(push);
        expect_files(&story, "doc.conflict-bob=the-base+b doc=something-longer");
}

TEST(later_changes_follow_into_the_copy) {
        STORY("doc=0");

        ADA(write, "doc", "a");
        ADA(push);
        BOB(write, "doc", "b");
        BOB(push);
        BOB(chmod, "doc", 0600);
        BOB(push);
        assert_int_equal(permissions_of(&story, "doc"), 0644);
        BOB(move, "doc", "mine");
        BOB(push);
        expect_files(&story, "doc=a mine=b");
        assert_int_equal(permissions_of(&story, "mine"), 0600);
        BOB(remove, "mine");
        BOB(push);
        expect_files(&story, "doc=a");
}

TEST(a_copy_that_another_edits_is_copied_again) {
        STORY("doc=0");

        ADA(write, "doc", "a");
        ADA(push);
        BOB(write, "doc", "b");
        BOB(push);
        replica_pull(story.ada);
        ADA(append, "doc.conflict-bob-" SHELF_TIME_TEXT, "+a");
        ADA(push);
        BOB(append, "doc", "+b");
        BOB(push);
        expect_files(&story, "doc.conflict-bob.conflict-bob=b+b doc.conflict-bob=b+a doc=a");
}

TEST(an_edit_that_is_renamed_takes_the_new_name) {
        STORY("doc=0");

        ADA(write, "doc", "a");
        ADA(push);
        BOB(write, "doc", "b");
        BOB(move, "doc", "mine");
        BOB(push);
        expect_files(&story, "doc=a mine=b");
        expect_conflicts(&story, "edit:doc");
}

TEST(two_saves_by_rename_both_survive) {
        STORY("doc=0");

        ADA(save, "doc", "a");
        ADA(push);
        BOB(save, "doc", "b1");
        BOB(push);
        BOB(write, ".new", "b2");
        BOB(push);
        BOB(move, ".new", "doc");
        BOB(push);
        expect_files(&story, "doc.conflict-bob=b2 doc=a");
        expect_conflicts(&story, "edit:doc");
}

TEST(a_save_by_rename_does_not_replace_an_edit_in_place) {
        STORY("doc=0");

        ADA(append, "doc", "+a");
        ADA(push);
        BOB(save, "doc", "b1");
        BOB(push);
        BOB(save, "doc", "b2");
        BOB(push);
        expect_files(&story, "doc.conflict-bob=b2 doc=0+a");
        expect_conflicts(&story, "edit:doc");
}

TEST(an_edit_in_place_outlives_a_save_by_rename) {
        STORY("doc=0");

        ADA(save, "doc", "a");
        ADA(push);
        BOB(append, "doc", "+1");
        BOB(push);
        BOB(append, "doc", "+2");
        BOB(push);
        expect_files(&story, "doc.conflict-bob=0+1+2 doc=a");
        BOB(save, "doc", "b");
        BOB(push);
        expect_files(&story, "doc.conflict-bob=b doc=a");
        expect_conflicts(&story, "edit:doc");
}

TEST(an_edit_outlives_a_later_delete_with_its_folders) {
        STORY("d/ d/e/ d/e/f=1 d/g=2");

        ADA(append, "d/e/f", "+a");
        ADA(push);
        BOB(remove, "d");
        BOB(push);
        expect_files(&story, "d/ d/e/ d/e/f=1+a");
        expect_conflicts(&story, "delete:f");
}

TEST(an_edit_outlives_an_earlier_delete_with_its_folders) {
        STORY("d/ d/e/ d/e/f=1 d/g=2");

        ADA(remove, "d");
        ADA(push);
        expect_files(&story, "");
        BOB(append, "d/e/f", "+b");
        BOB(push);
        expect_files(&story, "d/ d/e/ d/e/f=1+b");
        expect_conflicts(&story, "delete:f");
}

TEST(an_edit_outlives_an_edit_that_was_deleted) {
        STORY("f=0");

        ADA(write, "f", "a");
        ADA(push);
        ADA(remove, "f");
        ADA(push);
        BOB(append, "f", "+b");
        BOB(push);
        expect_files(&story, "f=0+b");
        BOB(remove, "f");
        BOB(push);
        expect_files(&story, "");
}

TEST(an_edit_returns_into_the_folder_that_has_the_name_now) {
        STORY("d/ d/f=1");

        ADA(remove, "d");
        ADA(mkdir, "d");
        ADA(write, "d/new", "a");
        ADA(push);
        BOB(append, "d/f", "+b");
        BOB(push);
        expect_files(&story, "d/ d/f=1+b d/new=a");
        BOB(move, "d/f", "d/g");
        BOB(push);
        expect_files(&story, "d/ d/g=1+b d/new=a");
}

TEST(a_new_file_keeps_its_folder_from_being_deleted) {
        STORY("d/ d/old=1");

        ADA(write, "d/new", "a");
        ADA(push);
        BOB(remove, "d");
        BOB(push);
        expect_files(&story, "d/ d/new=a");
        expect_conflicts(&story, "delete:d");
}

TEST(a_rename_brings_back_the_folder_that_it_leads_into) {
        STORY("d/ d/e/ f=1");

        ADA(remove, "d");
        ADA(push);
        BOB(move, "f", "d/e/f");
        BOB(push);
        expect_files(&story, "d/ d/e/ d/e/f=1");
}

TEST(a_rename_outlives_a_delete_either_way) {
        STORY("x=1 y=2");

        ADA(remove, "x");
        ADA(move, "y", "y2");
        ADA(push);
        BOB(move, "x", "x2");
        BOB(remove, "y");
        BOB(push);
        expect_files(&story, "x2=1 y2=2");
}

TEST(two_deletes_agree) {
        STORY("d/ d/f=1");

        ADA(remove, "d");
        ADA(push);
        BOB(remove, "d");
        BOB(push);
        expect_files(&story, "");
        expect_conflicts(&story, "");
}

TEST(equal_content_merges_however_it_was_written) {
        STORY("cut=0 mixed=0 other=0 same=0 saved=0");

        ADA(write, "same", "s");
        ADA(append, "cut", "+s");
        ADA(save, "saved", "s");
        ADA(write, "mixed", "s");
        ADA(save, "other", "s");
        ADA(write, "new", "s");
        ADA(push);
        BOB(write, "same", "s");
        BOB(write, "cut", "0+s");
        BOB(save, "saved", "s");
        BOB(save, "mixed", "s");
        BOB(write, "other", "s");
        BOB(write, "new", "s");
        BOB(push);
        expect_files(&story, "cut=0+s mixed=s new=s other=s same=s saved=s");
        BOB(append, "same", "+");
        BOB(append, "cut", "+");
        BOB(append, "saved", "+");
        BOB(append, "mixed", "+");
        BOB(append, "other", "+");
        BOB(append, "new", "+");
        BOB(push);
        expect_files(&story, "cut=0+s+ mixed=s+ new=s+ other=s+ same=s+ saved=s+");
        expect_conflicts(&story, "");
}

TEST(an_edit_merges_with_a_chmod) {
        STORY("f=0");

        ADA(chmod, "f", 0600);
        ADA(push);
        BOB(append, "f", "+b");
        BOB(push);
        expect_files(&story, "f=0+b");
        assert_int_equal(permissions_of(&story, "f"), 0600);
        expect_conflicts(&story, "");
}

TEST(an_edit_merges_with_a_rename_either_way) {
        STORY("x=1 y=2");

        ADA(move, "x", "x2");
        ADA(append, "y", "+a");
        ADA(push);
        BOB(append, "x", "+b");
        BOB(move, "y", "y2");
        BOB(push);
        expect_files(&story, "x2=1+b y2=2+a");
        expect_conflicts(&story, "");
}

TEST(a_save_by_rename_merges_with_a_rename_either_way) {
        STORY("x=1 y=2");

        ADA(move, "x", "x2");
        ADA(save, "y", "a");
        ADA(push);
        BOB(save, "x", "b");
        BOB(move, "y", "y2");
        BOB(push);
        expect_files(&story, "x2=b y2=a");
        BOB(save, "x", "b2");
        BOB(move, "y2", "y3");
        BOB(push);
        expect_files(&story, "x2=b2 y3=a");
        expect_conflicts(&story, "");
}

TEST(two_creations_of_a_folder_merge_all_the_way_down) {
        STORY("");

        ADA(mkdir, "p");
        ADA(mkdir, "p/may");
        ADA(write, "p/may/a", "a");
        ADA(push);
        BOB(mkdir, "p");
        BOB(mkdir, "p/may");
        BOB(write, "p/may/b", "b");
        BOB(push);
        expect_files(&story, "p/ p/may/ p/may/a=a p/may/b=b");
        BOB(write, "p/may/c", "c");
        BOB(remove, "p/may/b");
        BOB(move, "p/may", "p/june");
        BOB(push);
        expect_files(&story, "p/ p/june/ p/june/a=a p/june/c=c");
        expect_conflicts(&story, "");
}

TEST(a_file_and_a_folder_of_one_name_both_stay) {
        STORY("");

        ADA(write, "x", "a");
        ADA(mkdir, "y");
        ADA(push);
        BOB(mkdir, "x");
        BOB(write, "x/f", "b");
        BOB(write, "y", "b");
        BOB(push);
        expect_files(&story, "x.conflict-bob/ x.conflict-bob/f=b x=a y.conflict-bob=b y/");
        expect_conflicts(&story, "name:x name:y");
        BOB(remove, "x");
        BOB(remove, "y");
        BOB(push);
        expect_files(&story, "x=a y/");
}

TEST(of_two_renames_the_first_holds) {
        STORY("f=1 old=2");

        ADA(move, "f", "a");
        ADA(push);
        BOB(move, "f", "old");
        BOB(push);
        expect_files(&story, "a=1 old=2");
        expect_conflicts(&story, "rename:a");
        BOB(move, "old", "last");
        BOB(push);
        expect_files(&story, "last=1 old=2");
}

TEST(the_same_rename_twice_is_no_conflict) {
        STORY("d/ f=1");

        ADA(move, "f", "g");
        ADA(move, "d", "e");
        ADA(push);
        BOB(move, "f", "g");
        BOB(move, "d", "e");
        BOB(push);
        expect_files(&story, "e/ g=1");
        expect_conflicts(&story, "");
}

TEST(the_second_of_two_crossed_moves_is_dropped) {
        STORY("x/ x/f=1 y/ y/f=2");

        ADA(move, "x", "y/x");
        ADA(push);
        BOB(move, "y", "x/y");
        BOB(push);
        expect_files(&story, "y/ y/f=2 y/x/ y/x/f=1");
        expect_conflicts(&story, "cycle:y");
        BOB(move, "x/y", "z");
        BOB(push);
        expect_files(&story, "z/ z/f=2 z/x/ z/x/f=1");
}

TEST(hard_links_stay_with_the_first_edit) {
        STORY("f=0");

        ADA(link, "f", "g");
        ADA(push);
        replica_pull(story.bob);
        ADA(write, "f", "a");
        ADA(push);
        BOB(write, "g", "b");
        BOB(push);
        CLEANUP(free) char *files = shelf_describe(story.shelf);
        assert_true(strcmp(files, "f.conflict-bob=b f=a g=a") == 0 || strcmp(files, "f=a g.conflict-bob=b g=a") == 0);
        BOB(remove, "f");
        BOB(push);
        expect_files(&story, files);
}

TEST(a_file_that_each_meant_to_keep_under_another_name_stays) {
        STORY("f=0");

        ADA(link, "f", "g");
        ADA(push);
        replica_pull(story.bob);
        ADA(remove, "f");
        ADA(push);
        BOB(remove, "g");
        BOB(push);
        expect_files(&story, "g=0");
        expect_conflicts(&story, "delete:g");
}

TEST(two_files_of_one_client_that_were_merged_are_never_mixed_up) {
        STORY("f=0");

        ADA(append, "f", "+a");
        ADA(move, "f", "g");
        ADA(push);
        BOB(write, "g", "0+a");
        BOB(push);
        expect_files(&story, "g=0+a");

        BOB(append, "f", "+first");
        BOB(write, "g", "g");
        BOB(push);
        BOB(append, "f", "+second");
        BOB(push);
        expect_files(&story, "g.conflict-bob-2=g g.conflict-bob=0+first+second g=0+a");
}

TEST(a_client_that_has_heard_of_one_copy_follows_into_the_next) {
        STORY("doc=0");

        ADA(write, "doc", "a");
        ADA(push);
        BOB(write, "doc", "b");
        struct forward first = only_forward(replica_push(story.bob));
        replica_pull(story.ada);
        ADA(append, "doc.conflict-bob-" SHELF_TIME_TEXT, "+a");
        ADA(push);

        BOB(chmod, "doc", 0600);
        assert_true(version_equal(only_forward(replica_push(story.bob)).data_version, first.data_version));
        BOB(append, "doc", "+1");
        BOB(push);
        replica_switch_id(story.bob, "doc", first.to);
        BOB(append, "doc", "+2");
        BOB(push);
        expect_files(&story, "doc.conflict-bob.conflict-bob=b+1+2 doc.conflict-bob=b+a doc=a");
}

TEST(a_copy_that_merges_away_still_hands_its_place_on) {
        STORY("");

        ADA(write, "doc", "a");
        ADA(write, "bak", "b");
        ADA(push);
        BOB(write, "doc", "b");
        BOB(push);
        BOB(move, "doc", "bak");
        BOB(write, "doc", "new");
        BOB(push);
        expect_files(&story, "bak=b doc.conflict-bob=new doc=a");
}

TEST(an_outcome_tells_where_a_write_went) {
        STORY("copied=0 equal=0 newer=0");

        ADA(write, "copied", "a");
        ADA(write, "equal", "same");
        ADA(write, "newer", "a");
        assert_int_equal(replica_push(story.ada)->forwards.size, 0);

        BOB(chmod, "newer", 0600);
        assert_int_equal(replica_push(story.bob)->forwards.size, 0);

        BOB(write, "equal", "same");
        struct forward merged = only_forward(replica_push(story.bob));
        assert_int_equal(merged.kind, FORWARD_MERGED);
        assert_true(object_equal(merged.from, replica_id(story.bob, "equal")) && object_equal(merged.to, merged.from));

        BOB(write, "copied", "b");
        struct forward copied = only_forward(replica_push(story.bob));
        assert_int_equal(copied.kind, FORWARD_COPIED);
        BOB(chmod, "copied", 0600);
        struct forward again = only_forward(replica_push(story.bob));
        assert_true(object_equal(again.to, copied.to) && version_equal(again.data_version, copied.data_version));

        replica_pull(story.bob);
        assert_true(object_equal(copied.to, replica_id(story.bob, "copied.conflict-bob-" SHELF_TIME_TEXT)));
}

TEST(a_copied_home_that_uses_ids_again_overwrites_nothing) {
        STORY("");
        CLEANUP(replica_free) struct replica *twin = replica_new(story.shelf, "twin", 2000);

        BOB(mkdir, "d");
        BOB(write, "d/f", "bob");
        BOB(write, "same", "s");
        BOB(push);
        assert_true(replica_mkdir(twin, "e") && replica_write(twin, "e/f", "twin") && replica_write(twin, "same", "s"));
        assert_true(object_equal(replica_id(twin, "e/f"), replica_id(story.bob, "d/f")));
        replica_push(twin);

        assert_true(replica_append(twin, "e/f", "+") && replica_write(twin, "e/g", "g"));
        replica_push(twin);
        expect_files(&story, "d/ d/f=bob e/ e/f=twin+ e/g=g same=s");
}

TEST(a_name_whose_position_is_taken_gets_a_conflict_name) {
        STORY("other=1");
        struct rows *rows = shelf_rows(story.shelf);
        struct volume volume = volume_get(rows);
        struct record_key key = { OBJECT_ROOT, RECORD_ENTRY, name_position(&volume.keys, bytes_of_string("f")) };

        /* No two names with one keyed hash can be found, so an entry is planted out of its place. */
        write_entry(rows_value(rows), &(struct entry){ bytes_of_string("other"), replica_id(story.bob, "other") });
        records_put(rows, &key, writer_bytes(&rows->value));
        BOB(write, "f", "1");
        BOB(push);
        records_remove(rows, &key);
        expect_files(&story, "f.conflict-bob=1 other=1");
}

TEST(long_names_with_one_beginning_get_distinct_copies) {
        STORY("");

        for (int last = 'a'; last <= 'c'; last++) {
                CLEANUP(free) char *name = string_format("%0250d%c.txt", 0, last);
                ADA(write, name, "a");
                BOB(write, name, "b");
        }
        ADA(push);
        BOB(push);

        CLEANUP(free) char *files = shelf_describe(story.shelf);
        shelf_verify(story.shelf);
        assert_non_null(strstr(files, "0.conflict-bob.txt=b"));
        assert_non_null(strstr(files, "0.conflict-bob-2.txt=b"));
        assert_non_null(strstr(files, "0.conflict-bob-3.txt=b"));
}

static void expect_copy_name(const char *name, const char *stem, const char *extension) {
        CLEANUP(free) char *expected = string_format("%s.conflict-bob-" SHELF_TIME_TEXT "%s", stem, extension);
        struct place wanted = place_of(OBJECT_ROOT, bytes_of_string(name));
        struct place copy = conflict_place(&wanted, "bob", SHELF_TIME, 1);

        assert_bytes_equal(place_name(&copy), bytes_of_string(expected));
}

TEST(a_conflict_name_keeps_the_extension_and_whole_characters) {
        CLEANUP(free) char *accented = string_format("%0225d\xc3\xa9%028d", 0, 0), *cut = string_format("%0225d", 0);
        CLEANUP(free) char *dotted = string_format("%0225d.%029d", 0, 0);

        expect_copy_name("a.tar.gz", "a.tar", ".gz");
        expect_copy_name(".profile", ".profile", "");
        expect_copy_name("main", "main", "");
        expect_copy_name("end.", "end", "");
        expect_copy_name(accented, cut, "");
        expect_copy_name(dotted, cut, "");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(names_change_all_at_once),
                cmocka_unit_test(two_edits_leave_one_whole_copy_however_often_it_is_saved),
                cmocka_unit_test(a_copy_is_built_from_the_base_that_was_overwritten),
                cmocka_unit_test(later_changes_follow_into_the_copy),
                cmocka_unit_test(a_copy_that_another_edits_is_copied_again),
                cmocka_unit_test(an_edit_that_is_renamed_takes_the_new_name),
                cmocka_unit_test(two_saves_by_rename_both_survive),
                cmocka_unit_test(a_save_by_rename_does_not_replace_an_edit_in_place),
                cmocka_unit_test(an_edit_in_place_outlives_a_save_by_rename),
                cmocka_unit_test(an_edit_outlives_a_later_delete_with_its_folders),
                cmocka_unit_test(an_edit_outlives_an_earlier_delete_with_its_folders),
                cmocka_unit_test(an_edit_outlives_an_edit_that_was_deleted),
                cmocka_unit_test(an_edit_returns_into_the_folder_that_has_the_name_now),
                cmocka_unit_test(a_new_file_keeps_its_folder_from_being_deleted),
                cmocka_unit_test(a_rename_brings_back_the_folder_that_it_leads_into),
                cmocka_unit_test(a_rename_outlives_a_delete_either_way),
                cmocka_unit_test(two_deletes_agree),
                cmocka_unit_test(equal_content_merges_however_it_was_written),
                cmocka_unit_test(an_edit_merges_with_a_chmod),
                cmocka_unit_test(an_edit_merges_with_a_rename_either_way),
                cmocka_unit_test(a_save_by_rename_merges_with_a_rename_either_way),
                cmocka_unit_test(two_creations_of_a_folder_merge_all_the_way_down),
                cmocka_unit_test(a_file_and_a_folder_of_one_name_both_stay),
                cmocka_unit_test(of_two_renames_the_first_holds),
                cmocka_unit_test(the_same_rename_twice_is_no_conflict),
                cmocka_unit_test(the_second_of_two_crossed_moves_is_dropped),
                cmocka_unit_test(hard_links_stay_with_the_first_edit),
                cmocka_unit_test(a_file_that_each_meant_to_keep_under_another_name_stays),
                cmocka_unit_test(two_files_of_one_client_that_were_merged_are_never_mixed_up),
                cmocka_unit_test(a_client_that_has_heard_of_one_copy_follows_into_the_next),
                cmocka_unit_test(a_copy_that_merges_away_still_hands_its_place_on),
                cmocka_unit_test(an_outcome_tells_where_a_write_went),
                cmocka_unit_test(a_copied_home_that_uses_ids_again_overwrites_nothing),
                cmocka_unit_test(a_name_whose_position_is_taken_gets_a_conflict_name),
                cmocka_unit_test(long_names_with_one_beginning_get_distinct_copies),
                cmocka_unit_test(a_conflict_name_keeps_the_extension_and_whole_characters),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
