#include "daemon/held_tree.h"

#include <sys/stat.h>

void held_tree_release(struct held_tree *tree) {
        free(tree->levels.items);
        *tree = (struct held_tree){ 0 };
}

bool held_tree_has_ended(const struct held_tree *tree) {
        return tree->started && tree->levels.count == 0;
}

static bool visit(struct held_tree *tree, struct view *view, struct object_id id, struct held_object *ret) {
        struct inode *inode = &ret->view.state.inode;

        ret->view = (struct object_view){ id, .state = { .base = id } };
        if (view_committed_inode(view, id, inode) < 0)
                return false;

        /* Only from its own parent, so that not even a cache that lies can lead in a circle. */
        if (S_ISDIR(inode->mode) && (object_is_none(ret->folder) || object_equal(inode->parent, ret->folder)))
                ARRAY_APPEND(&tree->levels, (struct held_tree_level){ ret->view });
        return true;
}

bool held_tree_step(struct held_tree *tree, struct view *view, struct held_object *ret) {
        struct record record;

        if (!tree->started) {
                tree->started = true;
                *ret = (struct held_object){ 0 };
                return visit(tree, view, OBJECT_ROOT, ret);
        }
        if (tree->levels.count == 0)
                return false;

        struct held_tree_level *level = &tree->levels.items[tree->levels.count - 1];
        if (view_next_held_record(view, &level->folder, RECORD_ENTRY, level->position, &record) <= 0) {
                tree->levels.count--;
                return false;
        }
        level->position = record.key.position + 1;

        struct reader reader = reader_of(record.value);
        struct entry entry = read_entry(&reader);
        if (reader.failed || object_equal(entry.child, OBJECT_ROOT))
                return false;

        *ret = (struct held_object){ .folder = level->folder.id, (uint8_t) entry.name.size };
        memcpy(ret->name, entry.name.data, entry.name.size);
        return visit(tree, view, entry.child, ret);
}
