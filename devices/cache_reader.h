/* Reads a cache's chunks on a worker of its own, so that no read waits behind a burst. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "devices/cache_index.h"
#include "devices/device.h"

struct cache_reader;

struct cache_reader_options {
        struct loop *loop;
        const struct cache_packs *packs; /* these two outlive the reader */
        struct estimator *estimator;
        /* The chunk is not at that location, or is damaged there. Comes before the read's done. */
        void (*lost)(void *context, const struct chunk_id *id, const struct chunk_location *location);
        void *context;
};

struct cache_reader *cache_reader_new(const struct cache_reader_options *options);
/* It must be drained. */
void cache_reader_free(struct cache_reader *reader);

void cache_reader_read(struct cache_reader *reader, struct chunk_read *read, const struct chunk_location *location);
/* Ends the read with error, though not from inside this call. */
void cache_reader_refuse(struct cache_reader *reader, struct chunk_read *read, int error);
/* Lets go of the packs that it keeps open: the space of one that was removed is free only then. */
void cache_reader_close_packs(struct cache_reader *reader);
/* Finishes all reads, and may block for that. It can be used again afterwards. */
void cache_reader_drain(struct cache_reader *reader);
