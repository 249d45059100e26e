/* Writes into a file's map of extents. */
#pragma once

#include "server/draft.h"

struct file_map {
        struct rows *rows;
        struct object_id file;
        uint64_t end;       /* no extent lies beyond it */
        uint64_t allocated; /* kept current */
        /* If set, hears of each record before it changes. old is NULL where there was none. */
        void (*changing)(void *context, const struct record_key *key, const struct extent *old);
        void *context;
};

/* Announces its changes, and keeps no earlier version. The caller stores allocated in the inode. */
struct file_map file_map_of(struct draft *draft, const struct draft_object *file);

/* The extent, which is not the journal's, replaces what it covers. */
void file_map_write(struct file_map *map, const struct extent *extent);
/* Writes each of some encoded CHANGE_EXTENT, and then cuts the map off at size. */
void file_map_apply(struct file_map *map, struct bytes changes, uint64_t size);
