#include "server/chunk_index.h"

#include <errno.h>

static struct row_key key_of(const struct rows *rows, const struct chunk_id *id) {
        struct row_key key = rows_key(rows, TABLE_CHUNK);

        row_key_add(&key, id, sizeof(*id));
        return key;
}

static bool decode(struct rows *rows, struct reader *value, struct indexed_chunk *ret) {
        ret->size = read_u32(value);
        ret->location.blob = read_u64(value);
        ret->location.place = read_chunk_place(value);
        ret->stored = (int64_t) read_u64(value);
        return rows_decoded(rows, value);
}

bool chunk_index_get(struct rows *rows, const struct chunk_id *id, struct indexed_chunk *ret) {
        struct row_key key = key_of(rows, id);
        struct reader value;

        return rows_get(rows, &key, &value) && decode(rows, &value, ret);
}

void chunk_index_remove(struct rows *rows, const struct chunk_id *id) {
        struct row_key key = key_of(rows, id);

        rows_remove(rows, &key);
}

struct row_scan chunk_index_all(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_CHUNK);

        return row_scan_of(&prefix);
}

bool chunk_index_next(struct rows *rows, struct row_scan *scan, struct chunk_id *ret_id, struct indexed_chunk *ret) {
        if (!rows_next(rows, scan, sizeof(*ret_id)))
                return false;
        memcpy(ret_id, scan->rest.data, sizeof(*ret_id));
        return decode(rows, &scan->value, ret);
}

void chunk_index_put(struct rows *rows, const struct chunk_id *id, const struct indexed_chunk *chunk) {
        struct row_key key = key_of(rows, id);
        struct writer *value = rows_value(rows);

        write_u32(value, chunk->size);
        write_u64(value, chunk->location.blob);
        write_chunk_place(value, &chunk->location.place);
        write_u64(value, (uint64_t) chunk->stored);
        rows_put_value(rows, &key);
}

static int read_as_indexed(struct rows *rows, struct blob_store *blobs, const struct chunk_id *id,
                           struct payload **ret) {
        CLEANUP(payload_unref) struct payload *data = NULL;
        struct indexed_chunk chunk;

        if (!chunk_index_get(rows, id, &chunk))
                return rows->error < 0 ? rows->error : -ENOENT;

        int r = blobs->operations->read(blobs, id, &chunk.location, &data);
        if (r < 0)
                return r;
        if (payload_bytes(data).size != chunk.size)
                return -EUCLEAN;

        *ret = TAKE(data);
        return 0;
}

int chunk_index_read(struct rows *rows, struct blob_store *blobs, const struct chunk_id *id, struct payload **ret) {
        int r = read_as_indexed(rows, blobs, id, ret);
        if (r != -EUCLEAN || rows->error < 0 || !rows->store)
                return r;

        /* A compaction may have moved it since the snapshot was taken. */
        SCOPED(rows_release) struct rows newer = rows_snapshot(rows->store, rows->volume);
        return read_as_indexed(&newer, blobs, id, ret);
}

int chunk_index_read_verified(struct rows *rows, struct blob_store *blobs, const struct volume_keys *keys,
                              const struct chunk_id *id, struct payload **ret) {
        CLEANUP(payload_unref) struct payload *data = NULL;

        int r = chunk_index_read(rows, blobs, id, &data);
        if (r < 0)
                return r;
        struct chunk_id actual = chunk_id_of(keys, payload_bytes(data));
        if (!chunk_id_equal(&actual, id))
                return -EUCLEAN;
        if (ret)
                *ret = TAKE(data);
        return 0;
}

void present_blobs_release(struct present_blobs *present) {
        free(present->numbers.items);
}

static bool is_present(struct blob_store *blobs, struct present_blobs *present, uint64_t blob) {
        ARRAY_FOREACH (number, &present->numbers)
                if (*number == blob)
                        return true;
        if (!blobs->operations->is_present(blobs, blob))
                return false;
        ARRAY_APPEND(&present->numbers, blob);
        return true;
}

bool chunk_index_is_sound(struct rows *rows, struct blob_store *blobs, struct present_blobs *present,
                          const struct chunk_id *id) {
        CLEANUP(payload_unref) struct payload *data = NULL;
        struct indexed_chunk chunk;

        return chunk_index_get(rows, id, &chunk) && is_present(blobs, present, chunk.location.blob) &&
               chunk_index_read(rows, blobs, id, &data) >= 0;
}
