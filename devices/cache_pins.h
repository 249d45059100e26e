/* What affinity keeps in a cache, found by a walk over the cache's own records. Marking when eviction needs it costs
 * nothing in between, and cannot get out of step as counts of references could. */
#pragma once

#include "common/id_list.h"
#include "devices/cache_store.h"

struct cache_pins {
        bool found;
        struct id_list objects; /* with the folders that lead to them, and what those list */
        struct id_list chunks;
        uint64_t bytes; /* of the files, whether or not the cache holds them */
};

/* Does nothing if they have been found already. */
int cache_pins_find(struct cache_pins *pins, struct cache_store *store, struct kv *index);
void cache_pins_release(struct cache_pins *pins);

/* By the start of its id, so one chunk in very many is kept that need not be. */
bool cache_pins_hold_chunk(const struct cache_pins *pins, const struct chunk_id *id);
