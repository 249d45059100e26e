/* The parts of an inode that two machines can change independently. */
#pragma once

#include "common/change.h"

enum inode_aspect {
        ASPECT_MODE = 1 << 0,
        ASPECT_UID = 1 << 1,
        ASPECT_GID = 1 << 2,
        ASPECT_LINKS = 1 << 3,
        ASPECT_ATIME = 1 << 4,
        ASPECT_MTIME = 1 << 5,
        ASPECT_DATA = 1 << 6,
};

#define ASPECT_COUNT 7
#define ASPECTS_ALL ((1U << ASPECT_COUNT) - 1)

/* The aspects in which after differs from before. */
unsigned inode_changed_aspects(const struct inode *before, const struct inode *after);
void inode_copy_aspects(struct inode *to, const struct inode *from, unsigned aspects);

/* Whether it takes the last name. */
bool inode_change_unlinks(const struct inode_change *change);
