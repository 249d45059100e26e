/* Remembers, in a cache's index, which chunks were evicted lately without having been read again. They are kept in two
 * generations, and the older is dropped when the newer stands for most of the cache's size. */
#pragma once

#include "common/ids.h"
#include "common/kv.h"

int cache_ghosts_add(struct kv *index, const struct chunk_id *id, uint64_t chunk_size, uint64_t cache_size);
/* 1 or 0. */
int cache_ghosts_hold(struct kv *index, const struct chunk_id *id);
