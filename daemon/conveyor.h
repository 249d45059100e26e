/* Brings records and chunks to one cache, as fast as its queue takes them and no faster, so that nothing is dropped.
 * It works for a tree walk, which it pauses and resumes. Loop thread only. */
#pragma once

#include "daemon/fragments.h"
#include "daemon/tree_walk.h"

struct conveyor;

struct conveyor_options {
        struct attachment *cache;
        struct fragments *fragments;
        struct segments *segments;
        /* A chunk is in the queue, or with an error is not; or size is 0, and there is room again. */
        void (*moved)(void *context, uint32_t size, int result);
        void *context;
};

struct conveyor *conveyor_new(const struct conveyor_options *options);
void conveyor_free(struct conveyor *conveyor);

/* Gives the cache what the other current ones know of the object. Does nothing if it is not current itself. */
enum walk_verdict conveyor_copy_records(struct conveyor *conveyor, struct walk_visit *visit);
/* Must follow before the loop moves on. */
void conveyor_rest(struct conveyor *conveyor);

/* Whether the cache has a chunk, or will have without further ado. */
bool conveyor_has_brought(const struct conveyor *conveyor, const struct chunk_id *id);
/* Whether it could be read without the network. */
bool conveyor_is_near(const struct conveyor *conveyor, const struct chunk_id *id);
enum walk_verdict conveyor_bring(struct conveyor *conveyor, const struct extent *extent);
bool conveyor_is_idle(const struct conveyor *conveyor);
