/* Where chunks' bytes are kept: in blobs, to which nothing is ever done but to add to the newest. The metadata says
 * which chunk is where; a blob store only takes bytes and gives them back. Every call may block. */
#pragma once

#include "common/disk.h"
#include "common/pack_chunks.h"

struct blob_location {
        uint64_t blob;
        struct chunk_place place;
};

enum blob_purpose {
        BLOB_NEW,
        BLOB_MOVED, /* out of a blob that then goes, so it may use the reserve and the ballast */
};

struct blob_listing {
        uint64_t number, size;
        int error; /* if it cannot be opened; its size is then 0 */
};

/* The size of a blob that holds nothing but this many chunks, of this many bytes in all. */
uint64_t blob_size_for(uint64_t chunks, uint64_t bytes);

struct blob_store {
        const struct blob_store_operations *operations;
};

struct blob_store_operations {
        /* These two are for one thread at a time. No row may name a location before a flush has succeeded; after one
         * that fails, all that was added since the last is void. -ENOSPC leaves room for the metadata. */
        int (*add)(struct blob_store *store, const struct chunk_id *id, struct bytes data, enum blob_purpose purpose,
                   struct blob_location *ret);
        int (*flush)(struct blob_store *store);

        /* For the same thread, after a flush. Nothing is added to a blob once it has been listed. The caller frees
         * *ret. */
        int (*list)(struct blob_store *store, void (*visit)(void *context, const struct blob_listing *blob),
                    void *context);
        int (*list_chunks)(struct blob_store *store, uint64_t blob, struct packed_chunk **ret, size_t *ret_count);
        int (*remove)(struct blob_store *store, uint64_t blob);

        /* Safe on any thread. -EUCLEAN if the chunk is damaged or gone. */
        int (*read)(struct blob_store *store, const struct chunk_id *id, const struct blob_location *location,
                    struct payload **ret);
        /* Safe on any thread. Whether the blob could be opened anew: one that is open stays readable when it is lost.
         */
        bool (*is_present)(struct blob_store *store, uint64_t blob);
        /* How many more bytes it would take; 0 if it cannot tell. */
        uint64_t (*available)(struct blob_store *store);
        void (*close)(struct blob_store *store);
};

/* Blobs as packs in a data folder. seed is random, and names the packs that this run makes. */
struct blob_store *pack_blobs_new(struct disk *disk, uint64_t seed);
