/* Which chunks a volume has, and where. A chunk that is listed here is durable, and its bytes match its id. */
#pragma once

#include "server/blobs.h"
#include "server/rows.h"

struct indexed_chunk {
        uint32_t size;
        struct blob_location location;
        int64_t stored; /* when, in seconds */
};

bool chunk_index_get(struct rows *rows, const struct chunk_id *id, struct indexed_chunk *ret);
void chunk_index_put(struct rows *rows, const struct chunk_id *id, const struct indexed_chunk *chunk);

void chunk_index_remove(struct rows *rows, const struct chunk_id *id);

struct row_scan chunk_index_all(const struct rows *rows);
bool chunk_index_next(struct rows *rows, struct row_scan *scan, struct chunk_id *ret_id, struct indexed_chunk *ret);

/* May block. -ENOENT if the volume has no such chunk. A failure of the blob store leaves the view as it was. */
int chunk_index_read(struct rows *rows, struct blob_store *blobs, const struct chunk_id *id, struct payload **ret);
/* The same, and checks the bytes against the id. ret may be NULL. */
int chunk_index_read_verified(struct rows *rows, struct blob_store *blobs, const struct volume_keys *keys,
                              const struct chunk_id *id, struct payload **ret);

/* The blobs that one request has found present, so that it opens each once. Empty when zeroed. */
struct present_blobs {
        ARRAY(uint64_t) numbers;
};

void present_blobs_release(struct present_blobs *present);

/* Whether the volume has the chunk, undamaged. May block. */
bool chunk_index_is_sound(struct rows *rows, struct blob_store *blobs, struct present_blobs *present,
                          const struct chunk_id *id);
