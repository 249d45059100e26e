#include "server/forwards.h"

static struct row_key version_key(const struct rows *rows, struct object_id from, struct version base) {
        struct row_key key = rows_object_key(rows, TABLE_FORWARD, from);

        row_key_add(&key, &base, sizeof(base));
        return key;
}

void forwards_put(struct rows *rows, struct version base, const struct forward *forward) {
        struct row_key key = version_key(rows, forward->from, base);

        write_forward(rows_value(rows), forward);
        rows_put_value(rows, &key);
}

bool forwards_get(struct rows *rows, struct object_id from, struct version base, struct forward *ret) {
        struct row_key key = version_key(rows, from, base);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;
        *ret = read_forward(&value);
        return rows_decoded(rows, &value);
}

void forwards_put_folder(struct rows *rows, struct object_id from, struct object_id to) {
        struct row_key key = rows_object_key(rows, TABLE_FOLDER_FORWARD, from);

        write_object_id(rows_value(rows), to);
        rows_put_value(rows, &key);
}

bool forwards_get_folder(struct rows *rows, struct object_id from, struct object_id *ret) {
        struct row_key key = rows_object_key(rows, TABLE_FOLDER_FORWARD, from);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;
        *ret = read_object_id(&value);
        return rows_decoded(rows, &value);
}

static struct row_key name_key(const struct rows *rows, const struct volume_keys *keys, struct object_id object,
                               const struct place *wanted) {
        struct row_key key = rows_object_key(rows, TABLE_NAME_FORWARD, object);

        row_key_add_number(&key, wanted->folder.value);
        row_key_add_number(&key, name_position(keys, place_name(wanted)));
        return key;
}

void forwards_put_name(struct rows *rows, const struct volume_keys *keys, struct object_id object,
                       const struct place *wanted, const struct place *given) {
        struct row_key key = name_key(rows, keys, object, wanted);

        write_place(rows_value(rows), given);
        rows_put_value(rows, &key);
}

bool forwards_get_name(struct rows *rows, const struct volume_keys *keys, struct object_id object,
                       const struct place *wanted, struct place *ret) {
        struct row_key key = name_key(rows, keys, object, wanted);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;
        *ret = read_place(&value);
        return rows_decoded(rows, &value);
}
