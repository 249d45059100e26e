#include "server/chunk_index.h"

#include <errno.h>

static struct row_key key_of(const struct rows *rows, const struct chunk_id *id) {
        struct row_key key = rows_key(rows, TABLE_CHUNK);

        row_key_add(&key, id, sizeof(*id));
        return key;
}

bool chunk_index_get(struct rows *rows, const struct chunk_id *id, struct indexed_chunk *ret) {
        struct row_key key = key_of(rows, id);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;
        ret->size = read_u32(&value);
        ret->location.blob = read_u64(&value);
        ret->location.place = read_chunk_place(&value);
        return rows_decoded(rows, &value);
}

void chunk_index_put(struct rows *rows, const struct chunk_id *id, const struct indexed_chunk *chunk) {
        struct row_key key = key_of(rows, id);
        struct writer *value = rows_value(rows);

        write_u32(value, chunk->size);
        write_u64(value, chunk->location.blob);
        write_chunk_place(value, &chunk->location.place);
        rows_put_value(rows, &key);
}

int chunk_index_read(struct rows *rows, struct blob_store *blobs, const struct chunk_id *id, struct payload **ret) {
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
