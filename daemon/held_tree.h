/* Walks over the committed tree as far as the caches hold it, each folder before what is in it. An object comes once
 * for each of its names. Loop thread only. */
#pragma once

#include "daemon/view.h"

struct held_object {
        struct object_view view; /* without this machine's unsent changes */
        struct object_id folder; /* none for the root */
        uint8_t name_size;
        uint8_t name[NAME_SIZE_MAX];
};

struct held_tree_level {
        struct object_view folder;
        uint64_t position;
};

/* At the start when zeroed. */
struct held_tree {
        bool started;
        ARRAY(struct held_tree_level) levels;
};

/* Back to the start. */
void held_tree_release(struct held_tree *tree);

/* Takes one short step. False if that has found no object. */
bool held_tree_step(struct held_tree *tree, struct view *view, struct held_object *ret);
bool held_tree_has_ended(const struct held_tree *tree);
