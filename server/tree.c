#include "server/tree.h"

#include <errno.h>

#include "server/records.h"

static struct record_key entry_key(const struct draft *draft, const struct place *place) {
        return (struct record_key){ place->folder, RECORD_ENTRY, name_position(&draft->keys, place_name(place)) };
}

bool tree_is_free(struct draft *draft, const struct place *place) {
        struct record_key key = entry_key(draft, place);
        struct bytes value;

        return !records_get(&draft->rows, &key, &value);
}

struct draft_object *tree_lookup(struct draft *draft, const struct place *place) {
        struct object_id child = records_find_child(&draft->rows, &draft->keys, place);

        return object_is_none(child) ? NULL : draft_get(draft, child);
}

bool tree_is_empty(struct draft *draft, const struct draft_object *folder) {
        struct row_scan scan = records_of_kind(&draft->rows, folder->id, RECORD_ENTRY, 0);
        struct record record;

        return !records_next(&draft->rows, &scan, &record);
}

bool tree_is_within(struct draft *draft, struct object_id folder, const struct draft_object *ancestor) {
        for (size_t steps = 0; !object_equal(folder, ancestor->id); steps++) {
                const struct draft_object *object = draft_get(draft, folder);

                if (object->names == 0 || object_equal(object->id, OBJECT_ROOT))
                        return false;
                /* Only a cycle in a damaged store makes more steps than there are objects. */
                if (steps > HASH_COUNT(draft->objects))
                        rows_fail(&draft->rows, -EUCLEAN);
                folder = object->inode.parent;
        }
        return true;
}

static struct place place_of_link(struct bytes value) {
        struct link link = record_link(value);

        return place_of(link.folder, link.name);
}

struct place tree_name_of(struct draft *draft, struct draft_object *object) {
        struct row_scan scan = records_of_kind(&draft->rows, object->id, RECORD_LINK, 0);
        struct record record;

        if (object->names > 0 && records_next(&draft->rows, &scan, &record))
                return place_of_link(record.value);
        return draft_last_name(draft, object);
}

/* A link lies here or at the next free position, so that one among thousands is found at once. */
static struct record_key first_link_key(const struct draft_object *object, const struct record_key *entry) {
        return (struct record_key){ object->id, RECORD_LINK, (entry->position ^ entry->object.value) & INT64_MAX };
}

static void count_name(struct draft *draft, struct draft_object *object, const struct place *place, int change) {
        struct draft_object *folder = draft_get(draft, place->folder);

        object->names += change;
        if (is_folder(object))
                folder->subfolders += change;
        /* Kernels tell by a folder's times that its listing has changed. */
        if (!folder->timed)
                folder->inode.mtime = folder->inode.ctime = draft->setting.time;
        object->changed = folder->changed = true;
}

void tree_link(struct draft *draft, struct draft_object *object, const struct place *place) {
        struct record_key entry = entry_key(draft, place), link = first_link_key(object, &entry);
        struct rows *rows = &draft->rows;
        struct bytes taken;

        write_entry(rows_value(rows), &(struct entry){ place_name(place), object->id });
        draft_put(draft, &entry, writer_bytes(&rows->value));

        while (object->names > 0 && records_get(rows, &link, &taken))
                link.position++;
        write_place(rows_value(rows), place);
        draft_put(draft, &link, writer_bytes(&rows->value));

        if (is_folder(object))
                object->inode.parent = place->folder;
        count_name(draft, object, place, +1);
        object->gained_name = true;
}

static void remove_link(struct draft *draft, const struct record_key *first, const struct place *place) {
        struct row_scan scan = records_of_kind(&draft->rows, first->object, RECORD_LINK, first->position);
        struct record record;

        while (records_next(&draft->rows, &scan, &record)) {
                struct place each = place_of_link(record.value);

                if (place_equal(&each, place)) {
                        draft_remove(draft, &record.key);
                        return;
                }
        }
        rows_fail(&draft->rows, -EUCLEAN);
}

void tree_unlink(struct draft *draft, struct draft_object *object, const struct place *place) {
        struct record_key entry = entry_key(draft, place), link = first_link_key(object, &entry);

        draft_remove(draft, &entry);
        ARRAY_APPEND(&draft->vacated, entry);
        remove_link(draft, &link, place);
        count_name(draft, object, place, -1);
        object->lost_name = true;
        object->last_name = *place;
        object->replaced = false;
}
