/* Reads a cache's chunks on a worker of its own, so that no read waits behind a burst. A read that takes too long is
 * given up on, and a medium that fails is left alone for a while. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "devices/cache_index.h"
#include "devices/cache_place.h"
#include "devices/device.h"

struct cache_reader;

struct cache_reader_options {
        struct loop *loop;
        const struct cache_place *place; /* outlives the reader */
        /* The chunk is not at that location, or is damaged there. True if this takes the read over. */
        bool (*lost)(void *context, struct chunk_read *read, const struct chunk_location *location);
        /* It has become idle, or its medium has failed with error. */
        void (*changed)(void *context, int error);
        void *context;
};

struct cache_reader *cache_reader_new(const struct cache_reader_options *options);
/* Finishes all reads, and may block for that. False if its worker hangs: it may then only refuse, and be stopped. */
bool cache_reader_stop(struct cache_reader *reader, usec_t patience);
/* It must be stopped. */
void cache_reader_free(struct cache_reader *reader);

void cache_reader_read(struct cache_reader *reader, struct chunk_read *read, const struct chunk_location *location);
/* As hurry_chunk in devices/device.h. */
void cache_reader_hurry(struct cache_reader *reader, const struct chunk_id *id);
/* Ends the read with error, though not from inside this call. */
void cache_reader_refuse(struct cache_reader *reader, struct chunk_read *read, int error);
/* Does that to every read under way, with -ECANCELED, and lets go of the medium. */
void cache_reader_cancel(struct cache_reader *reader);
/* Lets go of the packs that it keeps open: the space of one that was removed is free only then. */
void cache_reader_close_packs(struct cache_reader *reader);

bool cache_reader_is_usable(const struct cache_reader *reader);
/* Whether no read is under way, and no medium is open. */
bool cache_reader_is_idle(const struct cache_reader *reader);
bool cache_reader_hangs(const struct cache_reader *reader);
/* Of the medium as a whole, at the last read; or 0. */
int cache_reader_error(const struct cache_reader *reader);
/* Something else has read the medium since. */
void cache_reader_note_recovery(struct cache_reader *reader);
