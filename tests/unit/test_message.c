#include <errno.h>
#include <sys/stat.h>

#include "common/chunker.h"
#include "common/message.h"
#include "tests/support/test.h"

#define TEXT bytes_of_string
#define HEADER_SIZE 11
#define FILE_ID ((struct object_id){ 77 })

static const struct inode inode = {
        .mode = S_IFREG | 0644,
        .uid = ID_OF_OWNER,
        .gid = 5,
        .links = 1,
        .size = 100,
        .allocated = 100,
        .atime = { 1, 2 },
        .mtime = { -3, 4 },
        .ctime = { 5, 6 },
        .data_version = { { 7, 7 } },
        .meta_version = { { 8, 8 } },
};
static const struct extent extent = { .length = 100, .source = EXTENT_CHUNK, .source_size = 100, .chunk = { { 9 } } };
static const struct chunk_id ids[2] = { { { 1 } }, { { 2 } } };

static void put_record(struct writer *items, enum record_kind kind, uint64_t position, struct writer *value) {
        write_batch_item(items,
                         &(struct batch_item){ BATCH_PUT, { FILE_ID, kind, position }, .value = writer_bytes(value) });
        value->size = 0;
}

static void write_every_item(struct writer *items) {
        SCOPED(writer_release) struct writer value = { 0 };

        write_batch_item(items, &(struct batch_item){ BATCH_COVER_OBJECT, { FILE_ID } });
        write_batch_item(items, &(struct batch_item){ BATCH_COVER, { OBJECT_ROOT, RECORD_ENTRY, 0 }, POSITION_LAST });
        write_batch_item(items, &(struct batch_item){ BATCH_FORGET, { FILE_ID, RECORD_EXTENT, 4 }, 9 });
        write_batch_item(items, &(struct batch_item){ BATCH_DELETE, { FILE_ID, RECORD_XATTR, 4 } });
        write_inode(&value, &inode);
        put_record(items, RECORD_INODE, 0, &value);
        write_raw(&value, "target", 6);
        put_record(items, RECORD_TARGET, 0, &value);
        write_link(&value, &(struct link){ OBJECT_ROOT, TEXT("name") });
        put_record(items, RECORD_LINK, 3, &value);
        write_xattr(&value, &(struct xattr){ TEXT("user.a"), TEXT("b") });
        put_record(items, RECORD_XATTR, 3, &value);
        write_entry(&value, &(struct entry){ TEXT("name"), { 78 } });
        put_record(items, RECORD_ENTRY, 3, &value);
        write_extent(&value, &extent);
        put_record(items, RECORD_EXTENT, 99, &value);
        write_extent(&value, &(struct extent){ 100, GIB, EXTENT_LOST });
        put_record(items, RECORD_EXTENT, GIB + 99, &value);
}

static void write_every_change(struct writer *writer) {
        const struct change changes[] = {
                { CHANGE_INODE, FILE_ID, .inode = { .created = true, .after = inode } },
                { CHANGE_INODE, FILE_ID, .inode = { .before = inode, .after = inode } },
                { CHANGE_TARGET, FILE_ID, .target = TEXT("../there") },
                { CHANGE_XATTR, FILE_ID, .xattr = { false, { TEXT("user.a"), TEXT("b") } } },
                { CHANGE_XATTR, FILE_ID, .xattr = { true, { TEXT("user.c") } } },
                { CHANGE_ENTRY, OBJECT_ROOT, .entry = { TEXT("name"), OBJECT_NONE, FILE_ID } },
                { CHANGE_EXTENT, FILE_ID, .extent = extent },
                { CHANGE_EXTENT, FILE_ID, .extent = { 100, FILE_SIZE_MAX - 100, EXTENT_HOLE } },
                { CHANGE_EXTENT, FILE_ID, .extent = { 0, FILE_SIZE_MAX, EXTENT_LOST } },
        };

        for (size_t i = 0; i < ELEMENTS(changes); i++)
                write_change(writer, &changes[i]);
}

static void for_every_message(void (*check)(struct bytes encoded)) {
        SCOPED(writer_release) struct writer items = { 0 }, changes = { 0 }, chunks = { 0 }, forwards = { 0 };
        struct bytes id_list = bytes_of(ids, sizeof(ids));
        struct cursor cursor = { 4, 44 };
        unsigned types = 0;

        write_every_item(&items);
        write_every_change(&changes);
        write_chunk_id(&chunks, &ids[0]);
        write_bytes(&chunks, TEXT("data"));
        write_forward(&forwards, &(struct forward){ FORWARD_COPIED, FILE_ID, { 78 }, { { 3 } } });

        const struct message messages[] = {
                { MESSAGE_REFUSED, .refused = { REFUSAL_REVOKED, TEXT("go away") } },
                { MESSAGE_JOIN, 1, .join = { { { 5 } }, TEXT("laptop"), true } },
                { MESSAGE_JOINED, 1,
                  .joined = { { 3 }, { CHUNK_HASH_HMAC_SHA256, { 1 }, { 2 } }, true, "home", "a-1" } },
                { MESSAGE_HELLO, 2, .hello = { { 3 } } },
                { MESSAGE_WELCOME, 2, .welcome = { { 10, 20 } } },
                { MESSAGE_SUBSCRIBE, 3, .subscribe = { cursor } },
                { MESSAGE_SUBSCRIBED, 3, .subscribed = { RESUMPTION_FRESH, cursor } },
                { MESSAGE_CHANGES, .changes = { cursor, { 5, 55 }, writer_bytes(&items) } },
                { MESSAGE_HEARD },
                { MESSAGE_CURSOR, .cursor = { { 6 }, TEXT("local"), cursor } },
                { MESSAGE_FETCH, 4, .fetch = { FILE_ID, RECORD_EXTENT, 12 } },
                { MESSAGE_FILL, 4, .fill = { VERDICT_OK, { cursor, cursor, writer_bytes(&items) } } },
                { MESSAGE_FILL, 4, .fill = { VERDICT_DAMAGED } },
                { MESSAGE_BARRIER, 5 },
                { MESSAGE_BARRIER, 5, .barrier = { true } },
                { MESSAGE_REACHED, 5, .reached = { { 10, 20 } } },
                { MESSAGE_GET, 6, .get = { id_list } },
                { MESSAGE_CHUNK, 6, .chunk = { ids[0], VERDICT_OK, TEXT("data") } },
                { MESSAGE_CHUNK, 6, .chunk = { ids[1], VERDICT_MISSING_CHUNKS } },
                { MESSAGE_HAVE, 7, .have = { id_list } },
                { MESSAGE_LACKING, 7 },
                { MESSAGE_PUT, 8, .put = { writer_bytes(&chunks) } },
                { MESSAGE_STORED, 8, .stored = { VERDICT_NO_SPACE, 1234 } },
                { MESSAGE_COMMIT, 9, .commit = { { { 2 } }, VERSION_NONE, { 7, 8 }, writer_bytes(&changes) } },
                { MESSAGE_COMMITTED, 9, .committed = { { { 2 } }, VERDICT_OK, 5, writer_bytes(&forwards), id_list } },
                { MESSAGE_COMMIT, 10, .commit = { { { 3 } }, .salvaged = true, TRANSACTION_SUPPLIES, .seen = 4 } },
                { MESSAGE_COMMITTED, 10,
                  .committed = { { { 3 } }, VERDICT_MISSING_BASE, .objects = TEXT("objectid"), .forked = true } },
                { MESSAGE_ASK, 11, .ask = { TEXT("question") } },
                { MESSAGE_ANSWER, 11, .answer = { VERDICT_OK, TEXT("answer") } },
                { MESSAGE_CATCH_UP, 12, .catch_up = { cursor } },
                { MESSAGE_MUTE,
                  .mute = { 4, { TEXT("objectidanother1"), TEXT("folderid"), TEXT("gapfrom1gapupto2") } } },
                { MESSAGE_PACE, .pace = { true } },
                { MESSAGE_COMPRESSED, .compressed = { 100, TEXT("frame") } },
                { MESSAGE_COMMIT, 13, .commit = { { { 4 } }, .novel = true } },
        };

        for (size_t i = 0; i < ELEMENTS(messages); i++) {
                CLEANUP(payload_unref) struct payload *encoded = message_encode(&messages[i]);
                check(payload_bytes(encoded));
                types |= 1U << messages[i].type;
        }
        assert_int_equal(types, (2U << MESSAGE_COMPRESSED) - 2);
}

static int verdict_on(struct message message) {
        CLEANUP(payload_unref) struct payload *encoded = message_encode(&message);
        return message_decode(payload_bytes(encoded), &message);
}

static void check_round_trip(struct bytes encoded) {
        struct message message;

        assert_ok(message_decode(encoded, &message));
        CLEANUP(payload_unref) struct payload *again = message_encode(&message);
        assert_bytes_equal(payload_bytes(again), encoded);
}

TEST(every_message_comes_back) {
        for_every_message(check_round_trip);
}

/* Each in memory of exactly its size, so that ASan sees a read past the end. */
static void check_wrong_sizes(struct bytes encoded) {
        struct message message;

        for (size_t size = 0; size <= encoded.size + 1; size++) {
                CLEANUP(free) uint8_t *copy = memory_zeroed(size, 1);

                memcpy(copy, encoded.data, MIN(size, encoded.size));
                assert_int_equal(message_decode(bytes_of(copy, size), &message), size == encoded.size ? 0 : -EBADMSG);
        }
}

TEST(a_message_that_is_cut_short_or_too_long_is_refused) {
        for_every_message(check_wrong_sizes);
}

static void check_flips(struct bytes encoded) {
        CLEANUP(free) uint8_t *copy = memory_duplicate(encoded.data, encoded.size);
        struct message message;

        for (size_t bit = 0; bit < 8 * encoded.size; bit++) {
                copy[bit / 8] ^= 1U << bit % 8;
                int r = message_decode(bytes_of(copy, encoded.size), &message);
                if (r < 0)
                        assert_int_equal(r, bit < 16 ? -EPROTONOSUPPORT : -EBADMSG);
                else if (message.type != MESSAGE_REFUSED)
                        check_round_trip(bytes_of(copy, encoded.size));
                copy[bit / 8] ^= 1U << bit % 8;
        }
}

TEST(a_flipped_bit_is_refused_or_gives_exactly_that_other_message) {
        for_every_message(check_flips);
}

TEST(the_layout_is_the_documented_one) {
        CLEANUP(payload_unref)
        struct payload *hello = message_encode(&(struct message){ MESSAGE_HELLO, 2, .hello = { { 3 } } });

        assert_bytes_equal(payload_bytes(hello), bytes_of("\1\0\4\2\0\0\0\0\0\0\0\3\0\0\0\0", HEADER_SIZE + 5));
}

TEST(a_refusal_decodes_in_any_version) {
        struct bytes refusal = bytes_of("\11\0\1\0\0\0\0\0\0\0\0\177\3\0\0\0a\33\n", HEADER_SIZE + 8);
        struct message message;

        assert_ok(message_decode(refusal, &message));
        assert_int_equal(message_version(refusal), 9);
        assert_int_equal(message.refused.reason, REFUSAL_PROTOCOL_VERSION);

        CLEANUP(free) char *text = refusal_text_for_display(message.refused.text);
        assert_string_equal(text, "a??");
}

static int verdict_on_change(struct change change) {
        SCOPED(writer_release) struct writer changes = { 0 };

        write_change(&changes, &change);
        return verdict_on(
                (struct message){ MESSAGE_COMMIT, .commit = { .id = { { 2 } }, .changes = writer_bytes(&changes) } });
}

TEST(what_only_a_journal_may_hold_is_never_in_a_message) {
        struct inode own = inode;
        struct extent in_journal = extent;

        own.data_version = VERSION_SELF;
        in_journal.source = EXTENT_JOURNAL;
        assert_ok(verdict_on_change((struct change){ CHANGE_INODE, FILE_ID, .inode = { false, inode, own } }));
        assert_int_equal(verdict_on_change((struct change){ CHANGE_INODE, FILE_ID, .inode = { false, own, own } }),
                         -EBADMSG);
        assert_int_equal(verdict_on_change((struct change){ CHANGE_EXTENT, FILE_ID, .extent = in_journal }), -EBADMSG);
        assert_int_equal(verdict_on((struct message){ MESSAGE_COMMIT, .commit = { .id = VERSION_SELF } }), -EBADMSG);
}

static int verdict_on_put(size_t count, struct bytes data) {
        SCOPED(writer_release) struct writer chunks = { 0 };

        for (size_t i = 0; i < count; i++) {
                write_chunk_id(&chunks, &ids[0]);
                write_bytes(&chunks, data);
        }
        return verdict_on((struct message){ MESSAGE_PUT, .put = { writer_bytes(&chunks) } });
}

TEST(lists_and_chunks_keep_to_their_limits) {
        CLEANUP(free) uint8_t *zeros = memory_zeroed(CHUNK_SIZE_MAX + 1, 1);
        size_t most = CHUNKS_PER_MESSAGE_MAX * sizeof(struct chunk_id);

        assert_ok(verdict_on((struct message){ MESSAGE_GET, .get = { bytes_of(zeros, most) } }));
        assert_int_equal(verdict_on((struct message){ MESSAGE_GET, .get = { bytes_of(zeros, most + 32) } }), -EBADMSG);
        assert_int_equal(verdict_on((struct message){ MESSAGE_HAVE, .have = { bytes_of(zeros, 33) } }), -EBADMSG);

        assert_ok(verdict_on_put(CHUNKS_PER_MESSAGE_MAX, bytes_of(zeros, 1)));
        assert_ok(verdict_on_put(1, bytes_of(zeros, CHUNK_SIZE_MAX)));
        assert_int_equal(verdict_on_put(CHUNKS_PER_MESSAGE_MAX + 1, bytes_of(zeros, 1)), -EBADMSG);
        assert_int_equal(verdict_on_put(1, bytes_of(zeros, CHUNK_SIZE_MAX + 1)), -EBADMSG);
        assert_int_equal(verdict_on_put(1, bytes_of(zeros, 0)), -EBADMSG);
        assert_int_equal(verdict_on_put(32, bytes_of(zeros, CHUNK_SIZE_MAX)), -EBADMSG);
}

TEST(a_label_is_safe_in_a_file_name) {
        const char *good[] = { "a", "7", "Ada-s_laptop.2" },
                   *bad[] = { "", "-a", ".a", "a.", "a..b", "a b", "a/b", "\xe4" };
        char longest[LABEL_SIZE_MAX + 1];

        for (size_t i = 0; i < ELEMENTS(good); i++)
                assert_true(label_is_valid(TEXT(good[i])));
        for (size_t i = 0; i < ELEMENTS(bad); i++)
                assert_false(label_is_valid(TEXT(bad[i])));

        memset(longest, 'a', sizeof(longest));
        assert_true(label_is_valid(bytes_of(longest, LABEL_SIZE_MAX)));
        assert_false(label_is_valid(bytes_of(longest, sizeof(longest))));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(every_message_comes_back),
                cmocka_unit_test(a_message_that_is_cut_short_or_too_long_is_refused),
                cmocka_unit_test(a_flipped_bit_is_refused_or_gives_exactly_that_other_message),
                cmocka_unit_test(the_layout_is_the_documented_one),
                cmocka_unit_test(a_refusal_decodes_in_any_version),
                cmocka_unit_test(what_only_a_journal_may_hold_is_never_in_a_message),
                cmocka_unit_test(lists_and_chunks_keep_to_their_limits),
                cmocka_unit_test(a_label_is_safe_in_a_file_name),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
