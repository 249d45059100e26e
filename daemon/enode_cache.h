/* What is known of recently read files: which devices hold their data, and how they are being read. All of it is a
 * hint, and the least recently used goes first. Loop thread only. */
#pragma once

#include "daemon/read_ahead.h"
#include "daemon/wolverine.h"

enum presence { PRESENCE_UNKNOWN, PRESENCE_ABSENT, PRESENCE_PARTIAL, PRESENCE_WHOLE };

struct enode {
        struct object_id object;
        struct version data_version;
        uint64_t size;
        struct read_pattern pattern;
        uint8_t presence[DEVICES_MAX]; /* enum presence, by slot */
};

struct enode_cache;

struct enode_cache *enode_cache_new(size_t memory);
void enode_cache_free(struct enode_cache *cache);

/* Makes it the most recently used; starts over if the file has changed. Valid until the next call. */
struct enode *enode_cache_get(struct enode_cache *cache, struct object_id object, const struct inode *inode);
/* NULL if it is not there, or is of another version. */
struct enode *enode_cache_find(struct enode_cache *cache, struct object_id object, struct version data_version);

/* A device turned out to hold, or to lack, a part of the file of this length. */
void enode_note(struct enode *enode, size_t slot, uint64_t length, bool held);
