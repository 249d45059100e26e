#include "server/records.h"

#include <errno.h>

#define KEY_PREFIX_SIZE (1 + sizeof(uint32_t))

static struct row_key key_of(const struct rows *rows, const struct record_key *record) {
        struct row_key key = rows_key(rows, TABLE_RECORD);
        uint8_t packed[RECORD_KEY_SIZE];

        record_key_pack(record, packed);
        row_key_add(&key, packed, sizeof(packed));
        return key;
}

static bool is_whole(struct rows *rows, const struct record *record) {
        if (!record_is_valid(record))
                rows_fail(rows, -EUCLEAN);
        return rows->error == 0;
}

bool records_get(struct rows *rows, const struct record_key *key, struct bytes *ret) {
        struct row_key row = key_of(rows, key);
        struct reader value;

        if (!rows_get(rows, &row, &value) || !is_whole(rows, &(struct record){ *key, value.rest }))
                return false;
        *ret = value.rest;
        return true;
}

void records_put(struct rows *rows, const struct record_key *key, struct bytes value) {
        struct row_key row = key_of(rows, key);

        rows_put(rows, &row, value);
}

void records_remove(struct rows *rows, const struct record_key *key) {
        struct row_key row = key_of(rows, key);

        rows_remove(rows, &row);
}

bool records_get_inode(struct rows *rows, struct object_id object, struct inode *ret) {
        struct bytes value;

        if (!records_get(rows, &(struct record_key){ object, RECORD_INODE, 0 }, &value))
                return false;
        *ret = record_inode(value);
        return true;
}

struct object_id records_find_child(struct rows *rows, const struct volume_keys *keys, const struct place *place) {
        struct record_key key = { place->folder, RECORD_ENTRY, name_position(keys, place_name(place)) };
        struct bytes value;

        if (!records_get(rows, &key, &value))
                return OBJECT_NONE;

        struct entry entry = record_entry(value);
        return bytes_equal(entry.name, place_name(place)) ? entry.child : OBJECT_NONE;
}

bool records_find_extent(struct rows *rows, struct object_id file, uint64_t offset, struct extent *ret) {
        struct row_scan scan = records_of_kind(rows, file, RECORD_EXTENT, offset);
        struct record record;

        if (!records_next(rows, &scan, &record))
                return false;
        *ret = record_extent(record.value);
        return true;
}

struct row_scan records_of_volume(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_RECORD);

        return row_scan_of(&prefix);
}

struct row_scan records_of_object(const struct rows *rows, struct object_id object) {
        struct row_key prefix = rows_object_key(rows, TABLE_RECORD, object);

        return row_scan_of(&prefix);
}

struct row_scan records_of_kind(const struct rows *rows, struct object_id object, enum record_kind kind,
                                uint64_t position) {
        struct row_key prefix = rows_object_key(rows, TABLE_RECORD, object);

        row_key_add(&prefix, &(uint8_t){ kind }, 1);
        return row_scan_from(&prefix, position);
}

bool records_next(struct rows *rows, struct row_scan *scan, struct record *ret) {
        if (!rows_next(rows, scan, KEY_PREFIX_SIZE + RECORD_KEY_SIZE - scan->prefix_size))
                return false;

        struct record record = { record_key_unpack(scan->next.bytes + KEY_PREFIX_SIZE), scan->value.rest };
        if (!is_whole(rows, &record))
                return false;
        *ret = record;
        return true;
}

struct inode record_inode(struct bytes value) {
        return read_inode(&(struct reader){ .rest = value });
}

struct entry record_entry(struct bytes value) {
        return read_entry(&(struct reader){ .rest = value });
}

struct link record_link(struct bytes value) {
        return read_link(&(struct reader){ .rest = value });
}

struct xattr record_xattr(struct bytes value) {
        return read_xattr(&(struct reader){ .rest = value });
}

struct extent record_extent(struct bytes value) {
        return read_extent(&(struct reader){ .rest = value });
}

bool records_find_name(struct rows *rows, struct object_id object, struct place *ret) {
        struct row_scan links = records_of_kind(rows, object, RECORD_LINK, 0);
        struct row_key last_name = rows_object_key(rows, TABLE_LAST_NAME, object);
        struct record link;
        struct reader value;

        if (records_next(rows, &links, &link))
                value = reader_of(link.value);
        else if (!rows_get(rows, &last_name, &value))
                return false;
        *ret = read_place(&value);
        return true;
}
