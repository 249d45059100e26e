/* Records, and the extents, changes and batches that are made of them. */
#include <errno.h>
#include <sys/stat.h>

#include "common/batch.h"
#include "common/change.h"
#include "common/chunker.h"
#include "tests/support/test.h"

#define OBJECT ((struct object_id){ 77 })
#define TEXT bytes_of_string

static const struct extent sample = {
        .offset = 1000,
        .length = 100,
        .source = EXTENT_CHUNK,
        .source_offset = 20,
        .source_size = 120,
        .chunk = { { 9 } },
};

static bool fits(enum record_kind kind, uint64_t position, struct writer *value) {
        bool valid = record_is_valid(&(struct record){ { OBJECT, kind, position }, writer_bytes(value) });

        writer_release(value);
        return valid;
}

static bool inode_is_valid(struct inode inode) {
        struct writer value = { 0 };

        write_inode(&value, &inode);
        return fits(RECORD_INODE, 0, &value);
}

static bool extent_fits(struct extent extent, uint64_t position) {
        struct writer value = { 0 };

        write_extent(&value, &extent);
        return fits(RECORD_EXTENT, position, &value);
}

static bool change_is_valid(struct change change) {
        SCOPED(writer_release) struct writer writer = { 0 };

        change.object = OBJECT;
        write_change(&writer, &change);
        struct reader reader = reader_of(writer_bytes(&writer));
        read_change(&reader);
        return reader_finish(&reader) == 0;
}

static bool extent_change_is_valid(struct extent extent) {
        return change_is_valid((struct change){ .kind = CHANGE_EXTENT, .extent = extent });
}

static bool item_is_valid(struct batch_item item) {
        SCOPED(writer_release) struct writer writer = { 0 };

        write_batch_item(&writer, &item);
        struct reader reader = reader_of(writer_bytes(&writer));
        read_batch_item(&reader);
        return reader_finish(&reader) == 0;
}

TEST(packed_keys_sort_as_keys_do) {
        const struct record_key keys[] = {
                { { 255 }, RECORD_ENTRY, 255 },
                { { 255 }, RECORD_ENTRY, 256 },
                { { 255 }, RECORD_EXTENT, 0 },
                { { 256 }, RECORD_INODE, 0 },
                { { UINT64_MAX }, RECORD_LINK, POSITION_LAST },
        };
        uint8_t previous[RECORD_KEY_SIZE] = { 0 }, packed[RECORD_KEY_SIZE];

        for (size_t i = 0; i < ELEMENTS(keys); i++) {
                record_key_pack(&keys[i], packed);
                assert_true(memcmp(previous, packed, sizeof(packed)) < 0);
                memcpy(previous, packed, sizeof(packed));

                struct record_key key = record_key_unpack(packed);
                assert_true(object_equal(key.object, keys[i].object) && key.kind == keys[i].kind &&
                            key.position == keys[i].position);
        }
}

TEST(names_are_any_bytes_but_a_few) {
        char long_name[NAME_SIZE_MAX + 1];

        memset(long_name, 0xff, sizeof(long_name));
        assert_ok(name_check(bytes_of(long_name, NAME_SIZE_MAX)));
        assert_ok(name_check(TEXT("...")));
        assert_int_equal(name_check(bytes_of(long_name, sizeof(long_name))), -ENAMETOOLONG);
        assert_int_equal(name_check(bytes_of(NULL, 0)), -EINVAL);
        assert_int_equal(name_check(TEXT(".")), -EINVAL);
        assert_int_equal(name_check(TEXT("..")), -EINVAL);
        assert_int_equal(name_check(TEXT("a/b")), -EINVAL);
        assert_int_equal(name_check(bytes_of("a\0b", 3)), -EINVAL);

        assert_ok(xattr_name_check(TEXT("user.a/b")));
        assert_int_equal(xattr_name_check(TEXT("user.")), -EINVAL);
        assert_int_equal(xattr_name_check(TEXT("use")), -EOPNOTSUPP);
        assert_int_equal(xattr_name_check(TEXT("security.capability")), -EOPNOTSUPP);
        assert_int_equal(xattr_name_check(bytes_of(long_name, sizeof(long_name))), -ERANGE);
}

TEST(an_inode_must_fit_its_type) {
        assert_true(inode_is_valid((struct inode){ .mode = S_IFREG | 07777, .size = FILE_SIZE_MAX }));
        assert_true(inode_is_valid((struct inode){ .mode = S_IFDIR, .parent = OBJECT_ROOT }));
        assert_true(inode_is_valid((struct inode){ .mode = S_IFLNK, .size = TARGET_SIZE_MAX }));
        assert_true(inode_is_valid((struct inode){ .mode = S_IFBLK, .device = 5 }));

        assert_false(inode_is_valid((struct inode){ .mode = 0644 }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFMT }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFREG | 1U << 16 }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFREG, .size = FILE_SIZE_MAX + 1 }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFREG, .parent = OBJECT_ROOT }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFREG, .mtime = { 0, 1000000000 } }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFREG, .data_version = VERSION_SELF }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFLNK }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFDIR, .size = 1 }));
        assert_false(inode_is_valid((struct inode){ .mode = S_IFIFO, .device = 5 }));
}

TEST(an_extent_lies_within_its_file_and_its_chunk) {
        struct extent extent = sample;

        assert_true(extent_change_is_valid(extent));
        extent.length++;
        assert_false(extent_change_is_valid(extent));
        extent.length = 0;
        assert_false(extent_change_is_valid(extent));

        extent = sample;
        extent.source_offset = UINT32_MAX;
        assert_false(extent_change_is_valid(extent));
        extent = sample;
        extent.source_size = CHUNK_SIZE_MAX + 1;
        assert_false(extent_change_is_valid(extent));

        assert_true(extent_change_is_valid((struct extent){ 1, FILE_SIZE_MAX - 1, EXTENT_HOLE }));
        assert_false(extent_change_is_valid((struct extent){ 1, FILE_SIZE_MAX, EXTENT_HOLE }));
        assert_false(extent_change_is_valid((struct extent){ 2, UINT64_MAX, EXTENT_HOLE }));
}

TEST(a_stored_extent_is_a_chunk_at_its_last_byte) {
        struct extent in_journal = sample;

        in_journal.source = EXTENT_JOURNAL;
        assert_true(extent_fits(sample, 1099));
        assert_false(extent_fits(sample, 1000));
        assert_true(extent_change_is_valid(in_journal));
        assert_false(extent_fits(in_journal, 1099));
        assert_false(extent_fits((struct extent){ 1000, 100, EXTENT_HOLE }, 1099));
}

TEST(clipping_moves_the_offset_in_the_chunk_along) {
        struct extent part = extent_clip(&sample, 1010, 1050);

        assert_true(part.offset == 1010 && part.length == 40 && part.source_offset == 30 && part.source_size == 120);
        assert_int_equal(extent_clip(&sample, 0, UINT64_MAX).length, 100);
        assert_int_equal(extent_clip(&sample, 0, 1000).length, 0);
        assert_int_equal(extent_clip(&sample, 1100, 2000).length, 0);
}

TEST(a_change_keeps_an_objects_type_and_may_name_its_own_transaction) {
        struct inode file = { .mode = S_IFREG, .data_version = VERSION_SELF }, folder = { .mode = S_IFDIR };

        assert_true(change_is_valid((struct change){ CHANGE_INODE, .inode = { .before = file, .after = file } }));
        assert_true(change_is_valid((struct change){ CHANGE_INODE, .inode = { .created = true, .after = folder } }));
        assert_false(change_is_valid((struct change){ CHANGE_INODE, .inode = { .before = file, .after = folder } }));
        assert_false(change_is_valid((struct change){ CHANGE_TARGET, .target = bytes_of("a\0", 2) }));
        assert_false(change_is_valid((struct change){ CHANGE_ENTRY, .entry = { TEXT("..") } }));
        assert_false(change_is_valid((struct change){ CHANGE_XATTR, .xattr = { .xattr = { TEXT("trusted.x") } } }));
}

TEST(an_item_carries_the_value_that_its_action_needs) {
        SCOPED(writer_release) struct writer entry = { 0 };
        struct record_key name = { OBJECT, RECORD_ENTRY, 5 }, xattr = { OBJECT, RECORD_XATTR, 5 };

        write_entry(&entry, &(struct entry){ TEXT("name"), { 78 } });
        assert_true(item_is_valid((struct batch_item){ BATCH_PUT, name, .value = writer_bytes(&entry) }));
        assert_true(item_is_valid((struct batch_item){ BATCH_DELETE, name, .value = writer_bytes(&entry) }));
        assert_true(item_is_valid((struct batch_item){ BATCH_DELETE, xattr }));
        assert_true(item_is_valid((struct batch_item){ BATCH_FORGET, xattr, 5 }));

        assert_false(item_is_valid((struct batch_item){ BATCH_PUT, xattr, .value = writer_bytes(&entry) }));
        assert_false(item_is_valid(
                (struct batch_item){ BATCH_PUT, { OBJECT, RECORD_ENTRY, 1 }, .value = writer_bytes(&entry) }));
        assert_false(item_is_valid((struct batch_item){ BATCH_DELETE, name }));
        assert_false(item_is_valid((struct batch_item){ BATCH_DELETE, xattr, .value = TEXT("x") }));
        assert_false(item_is_valid((struct batch_item){ BATCH_FORGET, name, 5 }));
        assert_false(item_is_valid((struct batch_item){ BATCH_COVER, name, 4 }));
        assert_false(item_is_valid((struct batch_item){ BATCH_COVER_OBJECT }));
}

TEST(a_batch_covers_what_it_has_not_forgotten_again) {
        SCOPED(writer_release) struct writer items = { 0 };

        write_batch_item(&items, &(struct batch_item){ BATCH_COVER, { OBJECT_ROOT, RECORD_ENTRY, 10 }, 20 });
        write_batch_item(&items, &(struct batch_item){ BATCH_COVER_OBJECT, { OBJECT } });
        write_batch_item(&items, &(struct batch_item){ BATCH_FORGET, { OBJECT, RECORD_EXTENT, 0 }, 99 });
        struct batch batch = { .items = writer_bytes(&items) };

        assert_true(batch_covers(&batch, &(struct record_key){ OBJECT_ROOT, RECORD_ENTRY, 10 }));
        assert_true(batch_covers(&batch, &(struct record_key){ OBJECT_ROOT, RECORD_ENTRY, 20 }));
        assert_true(batch_covers(&batch, &(struct record_key){ OBJECT, RECORD_EXTENT, 100 }));
        assert_false(batch_covers(&batch, &(struct record_key){ OBJECT_ROOT, RECORD_ENTRY, 21 }));
        assert_false(batch_covers(&batch, &(struct record_key){ OBJECT_ROOT, RECORD_XATTR, 10 }));
        assert_false(batch_covers(&batch, &(struct record_key){ OBJECT, RECORD_EXTENT, 99 }));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(packed_keys_sort_as_keys_do),
                cmocka_unit_test(names_are_any_bytes_but_a_few),
                cmocka_unit_test(an_inode_must_fit_its_type),
                cmocka_unit_test(an_extent_lies_within_its_file_and_its_chunk),
                cmocka_unit_test(a_stored_extent_is_a_chunk_at_its_last_byte),
                cmocka_unit_test(clipping_moves_the_offset_in_the_chunk_along),
                cmocka_unit_test(a_change_keeps_an_objects_type_and_may_name_its_own_transaction),
                cmocka_unit_test(an_item_carries_the_value_that_its_action_needs),
                cmocka_unit_test(a_batch_covers_what_it_has_not_forgotten_again),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
