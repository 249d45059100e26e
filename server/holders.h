/* All that has had a path, as far as the server remembers: also inside folders that were deleted, and made anew. */
#pragma once

#include "server/former_names.h"

/* As the commit of a loss: it has the name still. */
#define STILL_HELD UINT64_MAX

struct holder {
        struct name_loss loss;
        size_t parent; /* the index of its folder */
        uint32_t mode;
        enum fate fate; /* unless it has the name still */
        bool alive;
};

/* The root comes first, and each folder before what was in it. */
struct holders {
        ARRAY(struct holder) all;
        size_t first; /* those of the path itself go from here to the end, oldest first */
};

void holders_find(struct rows *rows, const struct volume_keys *keys, struct bytes path, struct holders *ret);
void holders_release(struct holders *holders);

/* Fills in mode, fate and alive, from the loss. False if the object has been collected. */
bool holder_describe(struct rows *rows, struct holder *holder);
/* Whether it is a folder that is there, or that was deleted there and has stayed so. Each folder is that in one place,
 * so a walk from the root through such folders ends. */
bool holder_can_be_entered(struct rows *rows, const struct holder *holder);
