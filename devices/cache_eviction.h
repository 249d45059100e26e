/* Makes room in a cache, within a write transaction on its index.
 *
 * Packs stand in two rings. A new one is on probation. When the hand comes to a pack, the chunks that are pinned, or
 * were read since it last came, get a second chance in a proven pack, and the rest goes. The hand keeps to the packs on
 * probation while they are a quarter of what could go, so data that is read once only displaces its like. A chunk that
 * is filled again soon after it went counts as used, which lets in a new working set that is larger than probation. */
#pragma once

#include "devices/cache_appender.h"
#include "devices/cache_pins.h"

struct eviction {
        struct cache_store *store;
        struct kv *index;
        uint64_t used; /* by packs and log */
        int64_t room;  /* on the disk, counting what has been removed: readers may keep that open for a moment */
        struct cache_pins pins;
        bool exhausted;      /* all that is left is pinned */
        atomic_bool *moving; /* set before the first pack is removed */
};

/* Whether incoming more bytes keep the cache to its size, and leave its disk what must stay free. */
bool eviction_fits(const struct eviction *eviction, uint64_t incoming);
/* Whether eviction_run() should come first. */
bool eviction_is_due(const struct eviction *eviction, uint64_t incoming);
/* No appender may have a pack open. */
int eviction_run(struct eviction *eviction, uint64_t incoming);
/* Gives up all that is not pinned. */
int eviction_keep_only_pinned(struct eviction *eviction);

/* In devices/cache_thinning.c. Drops the records of objects until the rest is within metadata's share of the cache, and
 * lists them, sorted. Deleted objects go first, then files of which no byte is held, and folders last. */
int eviction_thin_records(struct eviction *eviction, struct id_list *objects);
uint64_t eviction_metadata_share(const struct cache_store *store);
