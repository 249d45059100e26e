/* Writes one burst to a cache: its files first, then one transaction on the index. For the store's thread. */
#pragma once

#include "common/id_list.h"
#include "devices/cache_store.h"
#include "devices/write_record.h"

struct cache_burst {
        ARRAY(struct write_record *) records;
        const struct kv_buffer *changes; /* to the index, with the standing that they lead to */
        bool follows_gap;                /* the changes are of more batches than the records have */
        const struct charter *charter;   /* a new one, or NULL */

        /* What came of it. */
        atomic_bool moving;     /* packs are being removed, or were; for any thread to read */
        bool crowded;           /* chunks were left out for lack of room */
        struct id_list evicted; /* the objects whose records were dropped, sorted */
        int64_t room;           /* as cache_store_room() */
        int hindrance;          /* why the medium has not taken all that it should, though the index has; or 0 */
};

/* Writes the records, and commits them together with the changes. After an error the index has all of the changes or
 * none. -EUCLEAN means that the index is damaged. If there is no index, it makes one first. Leaves the files closed. */
int cache_store_write(struct cache_store *store, struct cache_burst *burst);
