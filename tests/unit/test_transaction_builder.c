/* What cancels out when a transaction's calls become one difference. */
#include <sys/stat.h>

#include "common/log.h"
#include "daemon/transaction_builder.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define FILE_ID ((struct object_id){ 77 })

struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_disk *medium;
        struct disk *disk;
        struct journal *journal;
        struct writer call;
        struct inode file;
        struct built_transaction built;
};

static int ignore_changes(void *context, uint64_t sequence, struct bytes changes) {
        (void) context, (void) sequence, (void) changes;
        return 0;
}

static int ignore_seal(void *context, uint64_t sequence, struct version id) {
        (void) context, (void) sequence, (void) id;
        return 0;
}

static struct rig *rig_new(void) {
        static const struct journal_sink sink = { ignore_changes, ignore_seal };
        struct rig *rig = NEW(struct rig);

        rig->scheduler = scheduler_new(1);
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->medium = virtual_disk_new(1);
        rig->disk = virtual_disk_open(rig->medium);
        rig->file = (struct inode){ S_IFREG | 0644, .links = 1, .data_version = { { 9 } }, .meta_version = { { 9 } } };
        assert_ok(journal_open(
                &(struct journal_options){ virtual_loop_interface(rig->loop), rig->disk, { 1 }, MIB, &sink },
                &rig->journal));
        return rig;
}

static void rig_free(struct rig *rig) {
        built_transaction_release(&rig->built);
        writer_release(&rig->call);
        journal_close(rig->journal);
        disk_close(rig->disk);
        virtual_loop_free(rig->loop);
        virtual_disk_free(rig->medium);
        scheduler_free(rig->scheduler);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static void change_file(struct rig *rig, bool created, struct inode after) {
        write_change(&rig->call, &(struct change){ CHANGE_INODE, FILE_ID, .inode = { created, rig->file, after } });
        rig->file = after;
}

static void change_name(struct rig *rig, const char *name, struct object_id before, struct object_id after) {
        struct inode root = { S_IFDIR | 0755, .links = 2, .parent = OBJECT_ROOT };

        write_change(&rig->call, &(struct change){ CHANGE_INODE, OBJECT_ROOT, .inode = { false, root, root } });
        write_change(&rig->call,
                     &(struct change){ CHANGE_ENTRY, OBJECT_ROOT, .entry = { bytes_of_string(name), before, after } });
}

static void finish_call(struct rig *rig, const char *data) {
        assert_ok(journal_append(rig->journal, writer_bytes(&rig->call), bytes_of_string(data)));
        rig->call.size = 0;
}

static struct journal_position write_text(struct rig *rig, uint64_t offset, const char *text) {
        struct extent extent = { offset, strlen(text), EXTENT_JOURNAL, .source_size = (uint32_t) strlen(text),
                                 .journal = journal_data_position(rig->journal, 0) };
        struct inode after = rig->file;

        after.size = after.allocated = MAX(after.size, extent_end(&extent));
        after.data_version = VERSION_SELF;
        change_file(rig, false, after);
        write_change(&rig->call, &(struct change){ CHANGE_EXTENT, FILE_ID, .extent = extent });
        finish_call(rig, text);
        return extent.journal;
}

static void build(struct rig *rig) {
        SCOPED(transaction_source_release) struct transaction_source source = { 0 };

        assert_ok(journal_seal(rig->journal));
        assert_ok(transaction_source_open(rig->journal, journal_oldest(rig->journal), &source));
        assert_ok(transaction_build(&source, &(struct volume_keys){ CHUNK_HASH_HMAC_SHA256 }, &rig->built));
}

static unsigned count_changes(const struct rig *rig, enum change_kind kind) {
        unsigned count = 0;

        for (struct reader reader = reader_of(writer_bytes(&rig->built.changes)); reader_more(&reader);)
                count += read_change(&reader).kind == kind;
        return count;
}

static void assert_chunk(const struct rig *rig, size_t index, const char *text) {
        assert_true(index < rig->built.chunks.count);
        assert_bytes_equal(payload_bytes(rig->built.chunks.items[index].data), bytes_of_string(text));
}

TEST(a_file_that_came_and_went_leaves_nothing) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        change_file(rig, true, rig->file);
        change_name(rig, "temporary", OBJECT_NONE, FILE_ID);
        finish_call(rig, "");
        write_text(rig, 0, "scratch");

        struct inode unlinked = rig->file;
        unlinked.links = 0;
        change_file(rig, false, unlinked);
        change_name(rig, "temporary", FILE_ID, OBJECT_NONE);
        finish_call(rig, "");

        build(rig);
        assert_int_equal(count_changes(rig, CHANGE_INODE), 1); /* the folder's */
        assert_int_equal(count_changes(rig, CHANGE_ENTRY) + count_changes(rig, CHANGE_EXTENT), 0);
        assert_int_equal(rig->built.chunks.count, 0);
}

TEST(a_rename_there_and_back_changes_no_name) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        const char *names[] = { "here", "there", "here" };

        for (size_t i = 0; i < 2; i++) {
                change_file(rig, false, rig->file);
                change_name(rig, names[i], FILE_ID, OBJECT_NONE);
                change_name(rig, names[i + 1], OBJECT_NONE, FILE_ID);
                finish_call(rig, "");
        }
        build(rig);
        assert_int_equal(count_changes(rig, CHANGE_ENTRY), 0);
}

TEST(only_the_bytes_that_survive_are_sent_and_they_are_joined) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        write_text(rig, 0, "the first ");
        write_text(rig, 10, "draft");
        write_text(rig, 4, "final");
        build(rig);
        assert_int_equal(count_changes(rig, CHANGE_EXTENT), 1);
        assert_chunk(rig, 0, "the final draft");
}

TEST(damaged_data_is_cut_out_and_listed) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        write_text(rig, 0, "head");
        struct journal_position hit = write_text(rig, 4, "body");
        write_text(rig, 8, "tail");
        assert_ok(virtual_disk_flip(rig->medium, segment_path_of(hit.segment).text, hit.offset));

        build(rig);
        assert_int_equal(count_changes(rig, CHANGE_EXTENT), 3);
        assert_chunk(rig, 0, "head");
        assert_chunk(rig, 1, "tail");
        assert_int_equal(rig->built.losses.list.count, 1);
        assert_int_equal(rig->built.losses.list.items[0].offset, 4);
        assert_bytes_equal(payload_bytes(rig->built.losses.list.items[0].remains), bytes_of_string("body"));
        assert_false(rig->built.salvaged);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_file_that_came_and_went_leaves_nothing),
                cmocka_unit_test(a_rename_there_and_back_changes_no_name),
                cmocka_unit_test(only_the_bytes_that_survive_are_sent_and_they_are_joined),
                cmocka_unit_test(damaged_data_is_cut_out_and_listed),
        };

        log_set_level(LOG_LEVEL_SILENT);
        return cmocka_run_group_tests(tests, NULL, NULL);
}
