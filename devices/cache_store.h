/* What a cache keeps on disk, and the blocking work that keeps it in step: packs and a log of metadata in its place,
 * and an index of both in the home. For one thread at a time: the opener's, and then the cache's writer.
 *
 * What the index names was durable first. Its records are true at its cursor whatever becomes of the log, which is
 * there so that a new index, on this machine or another, can have them too. */
#pragma once

#include "common/kv_buffer.h"
#include "devices/cache_index.h"
#include "devices/cache_place.h"
#include "devices/charter.h"

struct cache_store {
        struct cache_place place;
        char *index_path;
        uint64_t keep_free; /* on the home's disk; a medium has a rule of its own */
        uint64_t salt;      /* random; those of new packs are derived from it */
        struct charter charter;

        struct cache_files files; /* open during each piece of work */
        struct kv_store *index;   /* NULL while there is none that can be trusted */
        bool needs_survey;        /* the packs may differ from what the index says */
        uint64_t next_pack;

        uint64_t next_log;
        size_t log_files;
        bool log_is_own; /* the file that the index has reached was begun by this store, and may be appended to */

        uint64_t futile_below; /* eviction has found nothing to give up; it rests until the cache is larger than this */
        uint64_t room_lacked;  /* by a chunk that the disk was too full for; 0 once it has had that much again */
        uint64_t adopted;      /* bytes of segments, since it last ran */
        _Atomic uint64_t progress; /* moves while work goes on; for any thread to read */
};

static inline bool cache_store_is_in_home(const struct cache_store *store) {
        return !store->place.media;
}

/* In devices/cache_rebuild.c. All but the first need the files open. */

/* -ENOENT if the index has not been built, and -EUCLEAN if it is damaged. After any error it is closed. */
int cache_store_open_index(struct cache_store *store);
/* Takes in the packs and the part of the log that the index has not seen. After an error the index is still fit to be
 * read, unless that is -EUCLEAN. Writes nothing if all is in order. */
int cache_store_catch_up(struct cache_store *store);
/* The same for the packs alone, after a burst that has failed. Touches no record. */
int cache_store_survey(struct cache_store *store);
/* Replaces the index with one made from the files, whose records are in epoch 0. No snapshot may be open. */
int cache_store_rebuild(struct cache_store *store);

/* As cache_index_get_head(), in a snapshot of its own. */
int cache_store_read_head(struct cache_store *store, struct index_head *ret);
/* Runs body in a write transaction, and commits if it returns 1. */
int cache_store_transact(struct cache_store *store, int (*body)(struct cache_store *, struct kv *index, void *context),
                         void *context);
/* Lists a folder of the cache, which is made if someone has removed it, and moves *next past its numbers. */
int cache_store_list(struct cache_store *store, const struct cache_packs *folder, uint64_t *next,
                     struct pack_names *ret);

/* In devices/cache_store.c */

/* What a cache leaves free on a medium of this size. */
uint64_t cache_medium_keep_free(uint64_t total);
/* What the cache's disk has free beyond what must stay so, which may be less than nothing. */
int64_t cache_store_room(const struct cache_store *store);

/* Before a file is taken into the index: what a burst that failed or a process that died has left can be read, and yet
 * not be durable. Only the home's failure counts, as a medium that cannot be written is still worth reading. */
int cache_store_secure(const struct cache_store *store, const struct cache_packs *folder, struct pack *pack);
