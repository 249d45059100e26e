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

void callbacks_note_inode(struct callbacks *callbacks, struct object_id id, const struct inode *next, bool changed) {
        struct object_id orphan = OBJECT_NONE;
        struct object_view object;

        while (!object_is_none(orphan = orphans_resting_on(callbacks->orphans, id, orphan)))
                if (view_object(callbacks->view, orphan, &object) >= 0)
                        note_base(callbacks, &object, id, next);
        if (!changed && nodes_count(callbacks->nodes, id) == 0)
                return;

        bool known = view_object(callbacks->view, id, &object) >= 0;
        if (known && object.changed_here) {
                note_base(callbacks, &object, id, next);
        } else if (changed) {
                bool new_data = !known || !version_equal(object.state.inode.data_version, next->data_version);
                nodes_notify(callbacks->nodes, id, new_data && !S_ISDIR(next->mode));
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
        if (item->action == BATCH_PUT ? r > 0 && bytes_equal(cached.value, item->value)
                                      : r == 0 && !view->devices->sources.mixed)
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

void callbacks_note_collected(struct callbacks *callbacks, struct object_id base) {
        struct object_id id = base, orphan = OBJECT_NONE;
        struct object_view object;

        do {
                if (view_object(callbacks->view, id, &object) >= 0 && object.changed_here)
                        underlay_keep_object(callbacks->view, &object);
                id = orphan = orphans_resting_on(callbacks->orphans, base, orphan);
        } while (!object_is_none(id));
}

/* An answer to a fetch changes nothing, but for objects that were shown without their committed inode until then; or
 * if a cache that is behind has been answering for them. */
static void note_items(struct callbacks *callbacks, const struct batch *batch, bool changed) {
        const struct sources *sources = &callbacks->view->devices->sources;

        for (struct reader reader = reader_of(batch->items); reader_more(&reader);) {
                struct batch_item item = read_batch_item(&reader);
                bool is_inode = item.key.kind == RECORD_INODE;
                bool shows = !is_inode || !sources_know_better(sources, item.key.object, batch->to.commit);

                if (shows && takes_away(&item, reader))
                        callbacks_note_collected(callbacks, item.key.object);
                if (shows && is_inode && item.action == BATCH_PUT) {
                        struct inode next = read_inode(&(struct reader){ .rest = item.value });
                        callbacks_note_inode(callbacks, item.key.object, &next, changed);
                } else if (changed && is_inode && item.action == BATCH_DELETE) {
                        nodes_notify(callbacks->nodes, item.key.object, true);
                } else if (changed && item.key.kind == RECORD_ENTRY &&
                           (item.action == BATCH_PUT || item.action == BATCH_DELETE)) {
                        note_entry(callbacks, &item);
                }
        }
}

void callbacks_apply(struct callbacks *callbacks, const struct batch *batch) {
        SCOPED(writer_release) struct writer items = { 0 };
        struct batch wanted = interest_select(callbacks->interest, batch, &items);

        note_items(callbacks, batch, true);
        device_set_learn(callbacks->view->devices, &wanted);
        callbacks->cursor = batch->to;
}

void callbacks_fill(struct callbacks *callbacks, const struct batch *batch) {
        note_items(callbacks, batch, callbacks->view->devices->sources.mixed);
        device_set_learn_answer(callbacks->view->devices, batch);
}

void callbacks_catch_up(struct callbacks *callbacks, struct attachment *cache, const struct batch *batch) {
        if (sources_hold(&cache->set->sources, cache->device))
                note_items(callbacks, batch, true);
        device_set_teach(cache, batch);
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
