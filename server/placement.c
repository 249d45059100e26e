#include "server/placement.h"

#include <errno.h>

#include "server/forwards.h"
#include "server/tree.h"

struct draft_object *placement_follow(struct draft *draft, struct draft_object *object) {
        struct object_id to;

        for (size_t steps = 0;
             is_folder(object) && object->names == 0 && forwards_get_folder(&draft->rows, object->id, &to); steps++) {
                /* A folder is merged only into one that is alive, so only damage can lead in a circle. */
                if (steps > HASH_COUNT(draft->objects))
                        rows_fail(&draft->rows, -EUCLEAN);
                object = draft_get(draft, to);
        }
        return object;
}

static struct place free_conflict_place(struct draft *draft, const struct place *wanted) {
        struct place copy = conflict_place(wanted, draft->setting.client, draft->setting.time, 1);

        /* The count runs on through the commit, so that many long names with one beginning do not each try them all. */
        while (!tree_is_free(draft, &copy)) {
                draft->last_copy_number = MAX(draft->last_copy_number, 1) + 1;
                copy = conflict_place(wanted, draft->setting.client, draft->setting.time, draft->last_copy_number);
        }
        return copy;
}

static bool merge_folder(struct draft *draft, struct draft_object *folder, const struct place *place) {
        struct draft_object *other = tree_lookup(draft, place);

        if (!other || !is_folder(other) || !is_folder(folder) || !tree_is_empty(draft, folder))
                return false;

        forwards_put_folder(&draft->rows, folder->id, other->id);
        folder->last_name = *place;
        folder->inode.parent = place->folder;
        folder->changed = true;
        return true;
}

struct place placement_put_aside(struct draft *draft, struct draft_object *object, const struct place *contested,
                                 enum conflict_kind kind) {
        struct place given = free_conflict_place(draft, contested);

        tree_link(draft, object, &given);
        conflicts_record(draft, kind, object, contested, &given);
        return given;
}

struct place placement_put(struct draft *draft, struct draft_object *object, const struct place *wanted,
                           enum conflict_kind kind) {
        struct place given = *wanted;

        if (is_folder(object) && !object->is_new && tree_is_within(draft, given.folder, object))
                given.folder = OBJECT_ROOT;

        if (tree_is_free(draft, &given))
                tree_link(draft, object, &given);
        else if (!merge_folder(draft, object, &given))
                given = placement_put_aside(draft, object, &given, kind);

        if (!place_equal(&given, wanted))
                forwards_put_name(&draft->rows, &draft->keys, placement_follow(draft, object)->id, wanted, &given);
        return given;
}

struct place placement_make_way(struct draft *draft, const struct place *place) {
        ARRAY(struct draft_object *) deleted = { 0 };
        struct draft_object *folder = placement_follow(draft, draft_get(draft, place->folder));

        while (folder->names == 0 && folder->awaited == 0) {
                folder->climbed = true;
                ARRAY_APPEND(&deleted, folder);

                /* Last names date from different times, and merges join them, so they can lead in a circle. */
                folder = placement_follow(draft, draft_get(draft, draft_last_name(draft, folder).folder));
                if (folder->climbed)
                        folder = draft_get(draft, OBJECT_ROOT);
        }

        while (deleted.count > 0) {
                struct draft_object *below = deleted.items[--deleted.count];
                struct place wanted = place_of(folder->id, place_name(&below->last_name));

                below->climbed = false;
                placement_put(draft, below, &wanted, CONFLICT_NAME);
                folder = placement_follow(draft, below);
        }

        free(deleted.items);
        return place_of(folder->id, place_name(place));
}

struct place placement_restore(struct draft *draft, struct draft_object *object) {
        struct place last = draft_last_name(draft, object);

        /* Making the way must not come upon the object, and restore it as well. */
        object->awaited++;
        struct place wanted = placement_make_way(draft, &last);
        object->awaited--;
        return placement_put(draft, object, &wanted, CONFLICT_NAME);
}
