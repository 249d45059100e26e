/* What a cache keeps on disk, packs and index, and the blocking work that keeps the two in step. For one thread at a
 * time: the opener's, and then the cache's writer.
 *
 * The index is the authority. What it names was durable first; what it does not name is taken in or dropped. */
#pragma once

#include "common/kv_buffer.h"
#include "devices/cache_index.h"
#include "devices/write_record.h"

struct cache_store {
        struct cache_packs packs;
        struct disk *index_disk;
        char *index_path;
        struct device_id device;
        uint64_t size;      /* for all packs together */
        uint64_t keep_free; /* on their disk */
        uint64_t salt;      /* random; those of new packs are derived from it */

        struct kv_store *index; /* NULL while there is none that can be trusted */
        bool needs_survey;      /* the packs may differ from what the index says */
        uint64_t next_pack;
        uint64_t next_entry; /* of the metadata log */
};

/* In devices/cache_rebuild.c */

/* Opens the index and surveys the packs. -ENOENT if it has not been built, and -EUCLEAN if it is damaged: it is then
 * left closed. After another error it may be open, and fit to be read. */
int cache_store_open_index(struct cache_store *store);
/* Brings the index and the packs in line after a burst that was cut short, or after files were lost. Touches no record,
 * and writes nothing if all is in order. */
int cache_store_survey(struct cache_store *store);
/* Replaces the index with one made from the packs, whose records are in epoch 0. No snapshot may be open. */
int cache_store_rebuild(struct cache_store *store);

/* In devices/cache_burst.c */

struct cache_burst {
        struct write_record *const *records;
        size_t count;
        const struct kv_buffer *changes; /* to the index, with the standing that they lead to */
        bool evicted;                    /* set if packs were removed */
};

/* Writes the records, and commits them together with the changes. After an error the index has all of the changes or
 * none, and the metadata log may have a gap. -EUCLEAN means that the index is damaged. If there is no index, it makes
 * one first. */
int cache_store_write(struct cache_store *store, struct cache_burst *burst);
