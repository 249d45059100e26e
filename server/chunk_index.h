/* Which chunks a volume has, and where. A chunk that is listed here is durable, and its bytes match its id. */
#pragma once

#include "server/blobs.h"
#include "server/rows.h"

struct indexed_chunk {
        uint32_t size;
        struct blob_location location;
};

bool chunk_index_get(struct rows *rows, const struct chunk_id *id, struct indexed_chunk *ret);
void chunk_index_put(struct rows *rows, const struct chunk_id *id, const struct indexed_chunk *chunk);

/* May block. -ENOENT if the volume has no such chunk. A failure of the blob store leaves the view as it was. */
int chunk_index_read(struct rows *rows, struct blob_store *blobs, const struct chunk_id *id, struct payload **ret);
