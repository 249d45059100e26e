/* Transactions made by hand: those that are refused, and those that are large. Also what a cache is told of them. */
#include "common/log.h"
#include "server/check.h"
#include "server/commit_log.h"
#include "server/fetch.h"
#include "server/records.h"
#include "tests/support/replica.h"
#include "tests/support/test.h"

/* A volume with the folder "d", the file "d/f", and the folder "d/e"; and a transaction in the making. */
struct bench {
        struct shelf *shelf;
        struct writer changes;
        struct transaction last;
};

enum { ROOT = 1, D = 10, F, E, NEW_ONE, NEW_TWO };

static struct bench bench_begin(void) {
        struct bench bench = { shelf_new(1) };
        CLEANUP(replica_free) struct replica *ada = replica_new(bench.shelf, "ada", D);

        assert_true(replica_mkdir(ada, "d") && replica_write(ada, "d/f", "text") && replica_mkdir(ada, "d/e"));
        replica_push(ada);
        return bench;
}

static void bench_end(struct bench *bench) {
        shelf_verify(bench->shelf);
        shelf_free(bench->shelf);
        writer_release(&bench->changes);
}

#define BENCH SCOPED(bench_end) struct bench bench = bench_begin()

static struct inode inode_of(struct bench *bench, uint64_t id) {
        struct inode inode = { 0 };

        assert_true(records_get_inode(shelf_rows(bench->shelf), (struct object_id){ id }, &inode));
        return inode;
}

static void change_inode(struct bench *bench, uint64_t id, struct inode_change change) {
        write_change(&bench->changes, &(struct change){ CHANGE_INODE, { id }, .inode = change });
}

static void touch(struct bench *bench, uint64_t id) {
        change_inode(bench, id, (struct inode_change){ false, inode_of(bench, id), inode_of(bench, id) });
}

static void rewrite(struct bench *bench, uint64_t id, uint64_t size) {
        struct inode_change change = { false, inode_of(bench, id), inode_of(bench, id) };

        change.after.size = size;
        change.after.data_version = VERSION_SELF;
        change_inode(bench, id, change);
}

static void create(struct bench *bench, uint64_t id, uint32_t type, uint64_t size) {
        change_inode(bench, id,
                     (struct inode_change){ true, .after = { type, .links = 1, size, .data_version = VERSION_SELF } });
}

static void name(struct bench *bench, uint64_t folder, const char *text, uint64_t before, uint64_t after) {
        write_change(&bench->changes, &(struct change){ CHANGE_ENTRY,
                                                        { folder },
                                                        .entry = { bytes_of_string(text), { before }, { after } } });
}

static void map(struct bench *bench, uint64_t file, struct extent extent) {
        write_change(&bench->changes, &(struct change){ CHANGE_EXTENT, { file }, .extent = extent });
}

static struct extent chunk_at(struct bench *bench, uint64_t offset, const char *text) {
        return shelf_put_chunk(bench->shelf, offset, bytes_of_string(text));
}

/* Whatever is refused must change nothing. */
static const struct applied *expect(struct bench *bench, enum verdict verdict) {
        uint64_t before = shelf_checksum(bench->shelf);

        assert_true(bench->changes.size <= TRANSACTION_SIZE_MAX);
        bench->last.changes = writer_bytes(&bench->changes);
        bench->last.id = version_after(bench->last.id, bench->last.changes);
        const struct applied *applied = shelf_apply(bench->shelf, "bob", &bench->last);
        bench->changes.size = 0;

        assert_int_equal(applied->verdict, verdict);
        assert_int_equal(shelf_checksum(bench->shelf) != before, verdict == VERDICT_OK);
        return applied;
}

static struct volume_state state_of(struct bench *bench) {
        return volume_get_state(shelf_rows(bench->shelf));
}

static size_t count_items(const struct writer *items, enum batch_action action, enum record_kind kind) {
        struct reader rest = reader_of(writer_bytes(items));
        size_t count = 0;

        while (reader_more(&rest)) {
                struct batch_item item = read_batch_item(&rest);
                count += item.action == action && item.key.kind == kind;
        }
        assert_ok(reader_finish(&rest));
        return count;
}

TEST(a_transaction_is_applied_once_and_after_its_predecessor) {
        BENCH;

        rewrite(&bench, F, 2);
        assert_int_equal(expect(&bench, VERDICT_OK)->commit, 3);
        uint64_t applied = shelf_checksum(bench.shelf);
        assert_int_equal(shelf_apply(bench.shelf, "bob", &bench.last)->commit, 3);
        assert_int_equal(shelf_checksum(bench.shelf), applied);

        bench.last.predecessor = bench.last.id;
        assert_int_equal(expect(&bench, VERDICT_OK)->commit, 3);
        bench.last.predecessor = bench.last.id;
        expect(&bench, VERDICT_OK);
        assert_int_equal(state_of(&bench).head.commit, 3);

        bench.last.predecessor = (struct version){ { 7 } };
        expect(&bench, VERDICT_OUT_OF_ORDER);
}

TEST(missing_chunks_are_listed_once_each) {
        BENCH;
        struct extent absent = { 0, 1, EXTENT_CHUNK, 0, 1, .chunk = { { 9 } } };

        rewrite(&bench, F, 9);
        map(&bench, F, absent);
        map(&bench, F, chunk_at(&bench, 1, "x"));
        absent.offset = 2;
        map(&bench, F, absent);
        assert_bytes_equal(writer_bytes(&expect(&bench, VERDICT_MISSING_CHUNKS)->missing),
                           bytes_of(&absent.chunk, sizeof(absent.chunk)));
}

TEST(names_that_would_break_the_tree_are_invalid) {
        BENCH;

        /* A second name for a folder. */
        touch(&bench, ROOT);
        name(&bench, ROOT, "again", 0, E);
        touch(&bench, E);
        expect(&bench, VERDICT_INVALID);

        /* A name for the root. */
        touch(&bench, ROOT);
        touch(&bench, D);
        name(&bench, D, "root", 0, ROOT);
        expect(&bench, VERDICT_INVALID);

        /* A name in a file, and one for an object that the transaction does not describe. */
        touch(&bench, F);
        name(&bench, F, "x", 0, NEW_ONE);
        create(&bench, NEW_ONE, S_IFREG, 0);
        expect(&bench, VERDICT_INVALID);
        touch(&bench, D);
        name(&bench, D, "x", 0, NEW_ONE);
        expect(&bench, VERDICT_INVALID);

        /* A new object with no name, and two that name only each other. */
        create(&bench, NEW_ONE, S_IFREG, 0);
        expect(&bench, VERDICT_INVALID);
        create(&bench, NEW_ONE, S_IFDIR, 0);
        name(&bench, NEW_ONE, "x", 0, NEW_TWO);
        create(&bench, NEW_TWO, S_IFDIR, 0);
        name(&bench, NEW_TWO, "x", 0, NEW_ONE);
        expect(&bench, VERDICT_INVALID);
}

TEST(objects_and_content_that_cannot_be_are_invalid) {
        BENCH;
        struct inode file = inode_of(&bench, F), longer = file, unknown_base = file;
        struct extent wrong_size = chunk_at(&bench, 0, "abc");

        change_inode(&bench, D, (struct inode_change){ false, file, file });
        expect(&bench, VERDICT_INVALID);
        change_inode(&bench, NEW_ONE, (struct inode_change){ false, file, file });
        expect(&bench, VERDICT_OK);
        assert_false(records_get_inode(shelf_rows(bench.shelf), (struct object_id){ NEW_ONE }, &longer));
        touch(&bench, F);
        touch(&bench, D);
        expect(&bench, VERDICT_INVALID);

        longer.size++;
        change_inode(&bench, F, (struct inode_change){ false, file, longer });
        expect(&bench, VERDICT_INVALID);
        longer.data_version = VERSION_SELF;
        unknown_base.data_version = (struct version){ { 7 } };
        change_inode(&bench, F, (struct inode_change){ false, unknown_base, longer });
        expect(&bench, VERDICT_MISSING_BASE);

        touch(&bench, F);
        map(&bench, F, chunk_at(&bench, 0, "x"));
        expect(&bench, VERDICT_INVALID);
        rewrite(&bench, F, 4);
        map(&bench, F, chunk_at(&bench, 2, "abc"));
        expect(&bench, VERDICT_INVALID);
        wrong_size.source_size++;
        rewrite(&bench, F, 4);
        map(&bench, F, wrong_size);
        expect(&bench, VERDICT_INVALID);

        touch(&bench, D);
        name(&bench, D, "link", 0, NEW_ONE);
        create(&bench, NEW_ONE, S_IFLNK, 3);
        expect(&bench, VERDICT_INVALID);
}

static void assert_map(struct bench *bench, uint64_t file, const char *sources) {
        struct extent extent = { 0 };

        for (; records_find_extent(shelf_rows(bench->shelf), (struct object_id){ file }, extent_end(&extent), &extent);
             sources++)
                assert_int_equal(extent.source == EXTENT_LOST ? 'L' : 'C', *sources);
        assert_string_equal(sources, "");
}

static uint64_t child_named(struct bench *bench, uint64_t folder, const char *text) {
        struct volume_keys keys = volume_get(shelf_rows(bench->shelf)).keys;
        struct record_key key = { { folder }, RECORD_ENTRY, name_position(&keys, bytes_of_string(text)) };
        struct bytes value;

        return records_get(shelf_rows(bench->shelf), &key, &value) ? record_entry(value).child.value : 0;
}

TEST(what_is_left_of_a_damaged_transaction_is_applied) {
        BENCH;
        struct inode unseen = { S_IFREG, .links = 1, GIB, .data_version = { { 7 } } }, written = unseen;

        /* A write to a file whose creation was lost. */
        bench.last.salvaged = true;
        written.data_version = VERSION_SELF;
        change_inode(&bench, NEW_ONE, (struct inode_change){ false, unseen, written });
        map(&bench, NEW_ONE, chunk_at(&bench, MIB, "abc"));
        expect(&bench, VERDICT_OK);
        assert_int_equal(child_named(&bench, ROOT, "recovered-13"), NEW_ONE);
        assert_int_equal(inode_of(&bench, NEW_ONE).size, GIB);
        assert_map(&bench, NEW_ONE, "LCL");

        /* A folder's second name, a link with no text, and an empty file with no name. */
        touch(&bench, ROOT);
        name(&bench, ROOT, "again", 0, E);
        name(&bench, ROOT, "link", 0, NEW_TWO);
        create(&bench, NEW_TWO, S_IFLNK, 3);
        create(&bench, NEW_TWO + 1, S_IFREG, 0);
        expect(&bench, VERDICT_OK);
        assert_int_equal(child_named(&bench, ROOT, "again") + child_named(&bench, ROOT, "link") +
                                 child_named(&bench, ROOT, "recovered-15"),
                         0);
        assert_int_equal(child_named(&bench, D, "e"), E);

        /* Later transactions are ordinary ones. */
        bench.last.salvaged = false;
        rewrite(&bench, NEW_ONE, MIB + 3);
        expect(&bench, VERDICT_OK);
        assert_map(&bench, NEW_ONE, "LC");
}

TEST(a_write_to_a_version_that_was_never_sent_leaves_the_whole_one_alone) {
        BENCH;
        struct inode unseen = inode_of(&bench, F), written = unseen;

        unseen.data_version = (struct version){ { 7 } };
        written.data_version = VERSION_SELF;
        bench.last.salvaged = true;
        change_inode(&bench, F, (struct inode_change){ false, unseen, written });
        map(&bench, F, chunk_at(&bench, 0, "x"));
        expect(&bench, VERDICT_OK);
        assert_map(&bench, F, "C");
        assert_map(&bench, child_named(&bench, D, "f.conflict-bob-" SHELF_TIME_TEXT), "CL");
}

TEST(writes_and_holes_split_the_extents_that_they_meet) {
        BENCH;

        rewrite(&bench, F, 12);
        map(&bench, F, chunk_at(&bench, 0, "0123456789"));
        expect(&bench, VERDICT_OK);
        rewrite(&bench, F, 9);
        map(&bench, F, chunk_at(&bench, 2, "ab"));
        map(&bench, F, (struct extent){ 5, 2, EXTENT_HOLE });
        expect(&bench, VERDICT_OK);

        CLEANUP(free) char *content = shelf_read(bench.shelf, (struct object_id){ F });
        assert_memory_equal(content,
                            "01ab4\0\0"
                            "78",
                            9);
        assert_int_equal(inode_of(&bench, F).allocated, 7);
}

TEST(a_write_through_a_descriptor_brings_a_deleted_file_back_with_its_attributes) {
        BENCH;
        CLEANUP(replica_free) struct replica *ada = replica_new(bench.shelf, "ada", 100);
        struct xattr_change label = { false, { bytes_of_string("user.label"), bytes_of_string("red") } };
        struct record record;

        assert_true(replica_remove(ada, "d"));
        replica_push(ada);
        assert_int_equal(inode_of(&bench, F).links, 0);

        rewrite(&bench, F, 5);
        write_change(&bench.changes, &(struct change){ CHANGE_XATTR, { F }, .xattr = label });
        map(&bench, F, chunk_at(&bench, 4, "!"));
        expect(&bench, VERDICT_OK);

        CLEANUP(free) char *files = shelf_describe(bench.shelf);
        struct row_scan scan = records_of_kind(shelf_rows(bench.shelf), (struct object_id){ F }, RECORD_XATTR, 0);
        assert_string_equal(files, "d/ d/f=text!");
        assert_true(records_next(shelf_rows(bench.shelf), &scan, &record));
        assert_bytes_equal(record_xattr(record.value).value, label.xattr.value);
}

static void create_files(struct bench *bench, uint64_t count) {
        struct extent content = chunk_at(bench, 0, "x");

        touch(bench, E);
        for (uint64_t i = 0; i < count; i++) {
                CLEANUP(free) char *text = string_format("file-%u", (unsigned) i);
                name(bench, E, text, 0, NEW_ONE + i);
        }
        for (uint64_t i = 0; i < count; i++) {
                create(bench, NEW_ONE + i, S_IFREG, 1);
                map(bench, NEW_ONE + i, content);
        }
}

TEST(a_new_file_costs_three_reads_and_four_writes) {
        BENCH;

        create_files(&bench, 1000);
        uint64_t before = shelf_store_calls(bench.shelf);
        expect(&bench, VERDICT_OK);
        assert_in_range(shelf_store_calls(bench.shelf) - before, 4000, 7 * 1000 + 50);
}

TEST(a_small_folder_is_fetched_whole_with_its_children) {
        BENCH;
        SCOPED(writer_release) struct writer items = { 0 };

        fetch_answer(shelf_rows(bench.shelf), &(struct record_key){ { D }, RECORD_INODE, 0 }, &items);
        assert_int_equal(count_items(&items, BATCH_COVER_OBJECT, RECORD_INODE), 3);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_ENTRY), 2);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_EXTENT), 1);

        items.size = 0;
        fetch_answer(shelf_rows(bench.shelf), &(struct record_key){ { NEW_ONE }, RECORD_INODE, 0 }, &items);
        assert_int_equal(count_items(&items, BATCH_COVER_OBJECT, RECORD_INODE), 1);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_INODE), 0);
}

TEST(a_huge_folder_is_fetched_in_pages_that_leave_no_gap) {
        BENCH;
        struct record_key key = { { E }, RECORD_ENTRY, 0 };
        size_t entries = 0, pages = 0;

        create_files(&bench, 3000);
        expect(&bench, VERDICT_OK);

        do {
                SCOPED(writer_release) struct writer items = { 0 };
                struct batch_item cover = { 0 };

                fetch_answer(shelf_rows(bench.shelf), &key, &items);
                assert_true(items.size < FILL_SIZE_TARGET + 4 * KIB);
                for (struct reader rest = reader_of(writer_bytes(&items)); cover.key.kind != RECORD_ENTRY;)
                        cover = read_batch_item(&rest);
                assert_true(cover.action == BATCH_COVER && cover.key.position == key.position);

                entries += count_items(&items, BATCH_PUT, RECORD_ENTRY);
                pages++;
                key.position = cover.last + 1;
        } while (key.position != 0);

        assert_int_equal(entries, 3000);
        assert_true(pages > 1);
}

TEST(a_record_that_was_rewritten_a_thousand_times_is_sent_once) {
        BENCH;
        SCOPED(writer_release) struct writer items = { 0 };
        CLEANUP(replica_free) struct replica *ada = replica_new(bench.shelf, "eve", 100);

        for (int i = 0; i < 1000; i++) {
                assert_true(replica_write(ada, "d/f", i % 2 ? "odd!" : "even"));
                replica_push(ada);
        }
        assert_true(
                cursor_equal(commit_log_read_page(shelf_rows(bench.shelf), 2, 1002, &items), state_of(&bench).head));
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_INODE), 1);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_EXTENT), 1);
}

TEST(a_map_that_changed_too_much_is_forgotten) {
        BENCH;
        SCOPED(writer_release) struct writer items = { 0 };
        struct extent extent = chunk_at(&bench, 0, "x");

        rewrite(&bench, F, 20000);
        for (; extent.offset < 20000; extent.offset += 2)
                map(&bench, F, extent);
        expect(&bench, VERDICT_OK);

        commit_log_read_page(shelf_rows(bench.shelf), 2, 3, &items);
        assert_int_equal(count_items(&items, BATCH_FORGET, RECORD_EXTENT), 1);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_EXTENT), 0);
        assert_int_equal(count_items(&items, BATCH_PUT, RECORD_INODE), 1);
}

TEST(a_commit_that_no_message_holds_is_applied_and_moves_the_horizon) {
        BENCH;

        /* Each short name becomes a long conflict name, in an entry and in a link. */
        touch(&bench, D);
        for (int i = 0; i < LINK_COUNT_MAX - 1; i++)
                name(&bench, D, "e", 0, F);
        touch(&bench, F);
        assert_int_equal(state_of(&bench).horizon, 1);
        expect(&bench, VERDICT_OK);
        assert_int_equal(state_of(&bench).horizon, 3);

        touch(&bench, D);
        name(&bench, D, "one too many", 0, F);
        touch(&bench, F);
        expect(&bench, VERDICT_OK);
        assert_int_equal(inode_of(&bench, F).links, LINK_COUNT_MAX);
}

TEST(the_check_notices_any_record_that_is_missing) {
        BENCH;
        struct rows *rows = shelf_rows(bench.shelf);
        struct record record;
        size_t tried = 0;

        log_set_level(LOG_LEVEL_SILENT);
        for (struct row_scan scan = records_of_volume(rows); records_next(rows, &scan, &record); tried++) {
                CLEANUP(payload_unref) struct payload *value = payload_copy(record.value);

                records_remove(rows, &record.key);
                assert_int_not_equal(check_volume(rows), 0);
                records_put(rows, &record.key, payload_bytes(value));
        }
        log_set_level(LOG_LEVEL_INFO);
        assert_int_equal(tried, 11);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_transaction_is_applied_once_and_after_its_predecessor),
                cmocka_unit_test(missing_chunks_are_listed_once_each),
                cmocka_unit_test(names_that_would_break_the_tree_are_invalid),
                cmocka_unit_test(objects_and_content_that_cannot_be_are_invalid),
                cmocka_unit_test(what_is_left_of_a_damaged_transaction_is_applied),
                cmocka_unit_test(a_write_to_a_version_that_was_never_sent_leaves_the_whole_one_alone),
                cmocka_unit_test(writes_and_holes_split_the_extents_that_they_meet),
                cmocka_unit_test(a_write_through_a_descriptor_brings_a_deleted_file_back_with_its_attributes),
                cmocka_unit_test(a_new_file_costs_three_reads_and_four_writes),
                cmocka_unit_test(a_small_folder_is_fetched_whole_with_its_children),
                cmocka_unit_test(a_huge_folder_is_fetched_in_pages_that_leave_no_gap),
                cmocka_unit_test(a_record_that_was_rewritten_a_thousand_times_is_sent_once),
                cmocka_unit_test(a_map_that_changed_too_much_is_forgotten),
                cmocka_unit_test(a_commit_that_no_message_holds_is_applied_and_moves_the_horizon),
                cmocka_unit_test(the_check_notices_any_record_that_is_missing),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
