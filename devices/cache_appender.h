/* Appends chunks to a cache's growing pack of one kind, within a write transaction on its index. */
#pragma once

#include "devices/cache_store.h"

struct cache_appender {
        struct cache_store *store;
        struct kv *index;
        enum pack_kind kind;
        uint64_t added; /* bytes, to all its packs; the owner may reset it */

        struct pack *pack; /* once something is appended */
        struct pack_row row;
        bool made_pack;
};

/* What a chunk takes in a pack besides its bytes, at most. */
#define CHUNK_OVERHEAD (PACK_RECORD_HEADER_SIZE + PACK_SEAL_SIZE + 2 * sizeof(struct chunk_id) + 9)

/* The size at which a cache starts another pack. */
uint64_t cache_pack_size(const struct cache_store *store);

/* In place of any other copy. */
int cache_appender_add(struct cache_appender *appender, const struct chunk_id *id, struct bytes data);
/* Makes what was appended durable, enters it, and closes the pack. It can be used again afterwards. */
int cache_appender_leave(struct cache_appender *appender);
void cache_appender_release(struct cache_appender *appender);
