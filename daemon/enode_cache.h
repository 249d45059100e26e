/* How recently used files and folders are being read. All of it is a hint, and the least recently used goes first.
 * Which devices hold a file needs no hint, as each cache's index tells that exactly. Loop thread only. */
#pragma once

#include "daemon/read_ahead.h"
#include "daemon/wolverine.h"

struct enode {
        struct object_id object;
        struct version data_version;
        uint64_t size;
        struct read_pattern pattern;
};

/* What the scouts know of an object, for the length of one walk: a run of reads with no pause of some seconds. */
struct walk_mark {
        bool reached; /* the walker has read it, or looked into it */
        bool guessed; /* a scout has asked for it before that */

        uint64_t guessed_size; /* of a file */

        /* Of a folder. */
        bool listed, child_reached; /* by the walker */
        bool names_scouted;
        uint64_t files_scouted; /* the number of the route on which they were; or 0 */
};

struct enode_cache;

struct enode_cache *enode_cache_new(size_t memory);
void enode_cache_free(struct enode_cache *cache);

/* Makes it the most recently used; starts over if the file has changed. Valid until the next call. */
struct enode *enode_cache_get(struct enode_cache *cache, struct object_id object, const struct inode *inode);
/* Likewise. Zeroed in each new walk. */
struct walk_mark *enode_cache_mark(struct enode_cache *cache, struct object_id object);

/* Something is being read. Gives the number of the walk that this is a part of, from 1. */
uint64_t enode_cache_note_step(struct enode_cache *cache, usec_t now);
bool enode_cache_is_walking(const struct enode_cache *cache, usec_t now);
