#include "daemon/callbacks.h"

#include "daemon/underlay.h"

static bool replaces_base(struct view *view, const struct overlay_inode *state, const struct inode *committed) {
        return S_ISREG(committed->mode) && (state->own & ASPECT_DATA) &&
               (state->unlinked || overlay_inode_data_sequence(state) > journal_retired_sequence(view->journal)) &&
               !version_equal(committed->data_version, state->base_version) &&
               !view_is_own_version(view, state, committed->data_version);
}

/* object has unsent changes, and next is about to be the committed inode of base. */
static void note_base(struct callbacks *callbacks, const struct object_view *object, struct object_id base,
                      const struct inode *next) {
        const struct overlay_inode *state = &object->state;

        if (!object_equal(state->base, base))
                return;
        if (replaces_base(callbacks->view, state, next))
                underlay_keep_map(callbacks->view, object);

        struct overlay_inode moved = *state;
        moved.inode = view_merge_inode(state, next);
        unsigned aspects = inode_changed_aspects(&state->inode, &moved.inode);

        /* No retirement moves an orphan on to the versions that this machine had sealed before it was unlinked. */
        bool rebases =
                !object_is_none(state->former_id) && view_is_own_version(callbacks->view, state, next->data_version);
        if (rebases)
                moved.base_version = next->data_version;
        /* Kept, so that the object does not go back in time if the cache loses the record. */
        if (aspects != 0 || rebases)
                (void) overlay_put_inode(callbacks->view->overlay, object->id, &moved);
        if (aspects != 0)
                nodes_notify(callbacks->nodes, object->id, aspects & ASPECT_DATA);
}

/* An answer to a fetch changes nothing, but for objects that were shown without their committed inode until then. */
static void note_inode(struct callbacks *callbacks, const struct batch_item *item, bool changed) {
        struct object_id id = item->key.object, orphan = OBJECT_NONE;
        struct reader reader = reader_of(item->value);
        struct inode next = read_inode(&reader);
        struct object_view object;

        while (!object_is_none(orphan = orphans_resting_on(callbacks->orphans, id, orphan)))
                if (view_object(callbacks->view, orphan, &object) >= 0)
                        note_base(callbacks, &object, id, &next);
        if (!changed && nodes_count(callbacks->nodes, id) == 0)
                return;

        bool known = view_object(callbacks->view, id, &object) >= 0;
        if (known && object.changed_here) {
                note_base(callbacks, &object, id, &next);
        } else if (changed) {
                bool new_data = !known || !version_equal(object.state.inode.data_version, next.data_version);
                nodes_notify(callbacks->nodes, id, new_data && !S_ISDIR(next.mode));
        }
}

/* An entry that the overlay hides is compared when that is retired. */
static void note_entry(struct callbacks *callbacks, const struct batch_item *item) {
        struct view *view = callbacks->view;
        struct record_key key = item->key;
        struct overlay_record own;
        struct record cached;

        if (nodes_count(callbacks->nodes, key.object) == 0 ||
            overlay_next_record(view->overlay, &key, key.position, &own) > 0)
                return;

        int r = device_set_find_record(view->devices, &item->key, item->key.position, &cached);
        if (item->action == BATCH_PUT ? r > 0 && bytes_equal(cached.value, item->value) : r == 0)
                return;

        struct reader reader = reader_of(item->value);
        struct entry entry = read_entry(&reader);
        if (!reader.failed)
                nodes_notify_entry(callbacks->nodes, key.object, entry.name);
}

/* Whether an item takes away an object, or its map, and brings no other version. rest holds the items after it. */
static bool takes_away(const struct batch_item *item, struct reader rest) {
        if (item->action == BATCH_DELETE)
                return item->key.kind == RECORD_INODE;
        if (item->action != BATCH_COVER_OBJECT)
                return false;

        struct batch_item next = read_batch_item(&rest);
        return rest.failed || next.action != BATCH_PUT || !object_equal(next.key.object, item->key.object);
}

static void note_collected(struct callbacks *callbacks, struct object_id base) {
        struct object_id id = base, orphan = OBJECT_NONE;
        struct object_view object;

        do {
                if (view_object(callbacks->view, id, &object) >= 0 && object.changed_here)
                        underlay_keep_object(callbacks->view, &object);
                id = orphan = orphans_resting_on(callbacks->orphans, base, orphan);
        } while (!object_is_none(id));
}

void callbacks_apply(struct callbacks *callbacks, const struct batch *batch) {
        for (struct reader reader = reader_of(batch->items); reader_more(&reader);) {
                struct batch_item item = read_batch_item(&reader);

                if (takes_away(&item, reader))
                        note_collected(callbacks, item.key.object);
                if (item.key.kind == RECORD_INODE && item.action == BATCH_PUT)
                        note_inode(callbacks, &item, true);
                else if (item.key.kind == RECORD_INODE && item.action == BATCH_DELETE)
                        nodes_notify(callbacks->nodes, item.key.object, true);
                else if (item.key.kind == RECORD_ENTRY && (item.action == BATCH_PUT || item.action == BATCH_DELETE))
                        note_entry(callbacks, &item);
        }
        device_set_learn(callbacks->view->devices, batch);
        callbacks->cursor = batch->to;
}

void callbacks_fill(struct callbacks *callbacks, const struct batch *batch) {
        for (struct reader reader = reader_of(batch->items); reader_more(&reader);) {
                struct batch_item item = read_batch_item(&reader);

                if (takes_away(&item, reader))
                        note_collected(callbacks, item.key.object);
                if (item.key.kind == RECORD_INODE && item.action == BATCH_PUT)
                        note_inode(callbacks, &item, false);
        }
        device_set_learn(callbacks->view->devices, batch);
}

struct doubt {
        struct callbacks *callbacks;
        ARRAY(struct object_id) folders;
};

static void doubt_node(void *context, struct object_id id) {
        struct doubt *doubt = context;
        struct view *view = doubt->callbacks->view;
        struct object_view object;
        struct entry entry;

        nodes_notify(doubt->callbacks->nodes, id, true);
        int r = view_object(view, id, &object);
        if (r >= 0 && object.state.unlinked)
                underlay_keep_object(view, &object);
        if (r >= 0 && !S_ISDIR(object.state.inode.mode))
                return;

        ARRAY_APPEND(&doubt->folders, id);
        for (uint64_t position = 0; r >= 0 && (r = view_next_entry(view, &object, position, &entry, &position)) > 0;
             position++)
                nodes_notify_entry(doubt->callbacks->nodes, id, entry.name);
}

void callbacks_start_over(struct callbacks *callbacks, struct cursor cursor) {
        struct doubt doubt = { callbacks };

        if (callbacks->cursor.commit != 0) {
                underlay_keep_all(callbacks->view);
                (void) journal_sync(callbacks->view->journal, NULL);
                nodes_visit(callbacks->nodes, doubt_node, &doubt);
        }
        device_set_learn(callbacks->view->devices, &(struct batch){ .to = cursor });
        callbacks->cursor = cursor;

        ARRAY_FOREACH (folder, &doubt.folders)
                announcer_add_entries(callbacks->announcer, *folder);
        free(doubt.folders.items);
}
