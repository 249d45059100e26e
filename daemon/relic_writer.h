/* Writes an object as far as this machine holds it, for a server that lacks it: see enum transaction_purpose. An object
 * of any size can be written, a part at a time. Loop thread only. */
#pragma once

#include "daemon/view.h"

/* A transaction of relics is full with this much. */
#define RELICS_SIZE_TARGET MIB

struct relic_writer {
        struct object_id id; /* as the server is to know it */
        struct inode inode;
        struct object_view holder; /* whose records are written */
        struct link name;          /* no folder if it is not known; borrowed */
        bool with_content;

        /* Zeroed at first. */
        uint64_t next_xattr, next_offset;
        bool has_gaps; /* some of its map, or a symbolic link's text, is not held */
};

/* Appends the next part. True if that was the last; if not, changes is full. */
bool relic_write(struct view *view, struct relic_writer *relic, struct writer *changes);
