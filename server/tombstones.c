#include "server/tombstones.h"

void tombstones_put(struct rows *rows, struct object_id object, const struct tombstone *tombstone) {
        struct row_key key = rows_object_key(rows, TABLE_TOMBSTONE, object);
        struct writer *value = rows_value(rows);

        write_place(value, &tombstone->place);
        write_u64(value, tombstone->deleted);
        rows_put_value(rows, &key);
}

bool tombstones_get(struct rows *rows, struct object_id object, struct tombstone *ret) {
        struct row_key key = rows_object_key(rows, TABLE_TOMBSTONE, object);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;
        ret->place = read_place(&value);
        ret->deleted = read_u64(&value);
        return rows_decoded(rows, &value);
}

void tombstones_remove(struct rows *rows, struct object_id object) {
        struct row_key key = rows_object_key(rows, TABLE_TOMBSTONE, object);

        rows_remove(rows, &key);
}
