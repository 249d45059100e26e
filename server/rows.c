#include "server/rows.h"

#include <errno.h>

#define ATTEMPTS_MAX 100

struct rows rows_of(struct kv *kv, struct volume_id volume) {
        return (struct rows){ .kv = kv, .volume = volume };
}

struct rows rows_snapshot(struct kv_store *store, struct volume_id volume) {
        struct rows rows = { .volume = volume, .store = store };

        rows_fail(&rows, kv_begin(store, KV_READ, &rows.kv));
        return rows;
}

void rows_release(struct rows *rows) {
        if (rows->store)
                kv_abort(rows->store, TAKE(rows->kv));
        writer_release(&rows->value);
}

static int transact_once(struct kv_store *store, int (*change)(struct rows *rows, void *context), void *context) {
        SCOPED(rows_release) struct rows rows = { 0 };

        int r = kv_begin(store, KV_WRITE, &rows.kv);
        if (r < 0)
                return r;

        rows_fail(&rows, change(&rows, context));
        if (rows.error < 0) {
                kv_abort(store, rows.kv);
                return rows.error;
        }
        return kv_commit(store, rows.kv);
}

int rows_transact(struct kv_store *store, int (*change)(struct rows *rows, void *context), void *context) {
        int r = -EAGAIN;

        for (unsigned attempt = 0; attempt < ATTEMPTS_MAX && r == -EAGAIN; attempt++)
                r = transact_once(store, change, context);
        return r;
}

void rows_fail(struct rows *rows, int error) {
        if (rows->error == 0 && error < 0)
                rows->error = error;
}

struct row_key rows_key(const struct rows *rows, enum table table) {
        return row_key_of(table, rows->volume);
}

struct row_key rows_object_key(const struct rows *rows, enum table table, struct object_id object) {
        struct row_key key = rows_key(rows, table);

        row_key_add_number(&key, object.value);
        return key;
}

bool rows_get(struct rows *rows, const struct row_key *key, struct reader *ret) {
        struct bytes value;

        if (rows->error < 0)
                return false;

        int r = kv_get(rows->kv, row_key_bytes(key), &value);
        rows_fail(rows, r);
        if (r <= 0)
                return false;

        *ret = reader_of(value);
        return true;
}

bool rows_decoded(struct rows *rows, const struct reader *value) {
        if (reader_finish(value) < 0)
                rows_fail(rows, -EUCLEAN);
        return rows->error == 0;
}

struct writer *rows_value(struct rows *rows) {
        rows->value.size = 0;
        return &rows->value;
}

void rows_put_value(struct rows *rows, const struct row_key *key) {
        rows_put(rows, key, writer_bytes(&rows->value));
}

void rows_put(struct rows *rows, const struct row_key *key, struct bytes value) {
        if (rows->error == 0)
                rows_fail(rows, kv_put(rows->kv, row_key_bytes(key), value));
}

void rows_remove(struct rows *rows, const struct row_key *key) {
        if (rows->error == 0)
                rows_fail(rows, kv_remove(rows->kv, row_key_bytes(key)));
}

struct row_scan row_scan_of(const struct row_key *prefix) {
        struct row_scan scan = { .next = *prefix, .last = *prefix, .prefix_size = prefix->size };

        memset(scan.last.bytes + prefix->size, UINT8_MAX, ROW_KEY_CAPACITY - prefix->size);
        scan.last.size = ROW_KEY_CAPACITY;
        return scan;
}

struct row_scan row_scan_from(const struct row_key *prefix, uint64_t number) {
        struct row_scan scan = row_scan_of(prefix);

        row_key_add_number(&scan.next, number);
        return scan;
}

bool rows_next(struct rows *rows, struct row_scan *scan, size_t rest_size) {
        struct kv_pair pair;

        if (rows->error < 0)
                return false;

        int r = kv_seek(rows->kv, row_key_bytes(&scan->next), row_key_bytes(&scan->last), &pair);
        if (r > 0 && pair.key.size != scan->prefix_size + rest_size)
                r = -EUCLEAN;
        rows_fail(rows, r);
        if (r <= 0)
                return false;

        /* The lowest key above another is that key with a zero byte behind it. */
        scan->next.size = 0;
        row_key_add(&scan->next, pair.key.data, pair.key.size);
        row_key_add(&scan->next, "", 1);
        scan->rest = bytes_of(scan->next.bytes + scan->prefix_size, rest_size);
        scan->value = reader_of(pair.value);
        return true;
}

void write_row_label(struct writer *writer, const char *label) {
        write_name(writer, bytes_of_string(label));
}

void read_row_label(struct reader *reader, char ret[LABEL_SIZE_MAX + 1]) {
        struct bytes label = read_name(reader);

        reader_require(reader, label_is_valid(label));
        memset(ret, 0, LABEL_SIZE_MAX + 1);
        if (!reader->failed)
                memcpy(ret, label.data, label.size);
}

static bool seek(struct rows *rows, struct bytes first, struct bytes last, struct kv_pair *ret) {
        int r = rows->error < 0 ? 0 : kv_seek(rows->kv, first, last, ret);

        rows_fail(rows, r > 0 && ret->key.size >= ROW_KEY_CAPACITY ? -EUCLEAN : r);
        return r > 0 && rows->error == 0;
}

bool rows_next_object(struct rows *rows, enum table table, uint64_t first, struct object_id *ret) {
        struct row_key prefix = rows_key(rows, table);
        struct row_scan scan = row_scan_from(&prefix, first);
        struct kv_pair pair;

        if (!seek(rows, row_key_bytes(&scan.next), row_key_bytes(&scan.last), &pair))
                return false;
        if (pair.key.size < prefix.size + sizeof(uint64_t)) {
                rows_fail(rows, -EUCLEAN);
                return false;
        }
        ret->value = row_key_number(pair.key.data + prefix.size);
        return true;
}

bool rows_after(struct rows *rows, struct row_key *at, struct bytes *ret_value) {
        static const uint8_t beyond_all_tables = UINT8_MAX;
        struct row_key first = *at;
        struct kv_pair pair;

        first.bytes[first.size++] = 0;
        if (!seek(rows, row_key_bytes(&first), bytes_of(&beyond_all_tables, 1), &pair))
                return false;
        at->size = 0;
        row_key_add(at, pair.key.data, pair.key.size);
        *ret_value = pair.value;
        return true;
}
