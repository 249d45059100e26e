/* How recently read files are being read. All of it is a hint, and the least recently used goes first. Which devices
 * hold a file needs no hint, as each cache's index tells that exactly. Loop thread only. */
#pragma once

#include "daemon/read_ahead.h"
#include "daemon/wolverine.h"

struct enode {
        struct object_id object;
        struct version data_version;
        uint64_t size;
        struct read_pattern pattern;
};

struct enode_cache;

struct enode_cache *enode_cache_new(size_t memory);
void enode_cache_free(struct enode_cache *cache);

/* Makes it the most recently used; starts over if the file has changed. Valid until the next call. */
struct enode *enode_cache_get(struct enode_cache *cache, struct object_id object, const struct inode *inode);
