#include "devices/cache_view.h"

void cache_view_init(struct cache_view *view) {
        *view = (struct cache_view){ .fresh = kv_buffer_new(NULL) };
}

void cache_view_release(struct cache_view *view) {
        kv_buffer_free(TAKE(view->fresh));
        kv_abort(view->store, TAKE(view->snapshot));
}

struct kv *cache_view_index(struct cache_view *view) {
        return kv_buffer_view(view->fresh);
}

size_t cache_view_size(const struct cache_view *view) {
        return kv_buffer_size(view->fresh);
}

int cache_view_follow(struct cache_view *view, struct kv_store *store) {
        struct kv *snapshot = NULL;

        int r = kv_begin(store, KV_READ, &snapshot);
        if (r < 0)
                return r;
        kv_buffer_set_base(view->frozen ? view->frozen : view->fresh, snapshot);
        kv_abort(view->store, view->snapshot);
        view->store = store;
        view->snapshot = snapshot;
        return 0;
}

int cache_view_learn(struct cache_view *view, const struct batch *batch) {
        bool continues = batch_continues(batch, view->standing.cursor);

        view->standing.cursor = batch->to;
        if (!continues)
                cache_view_drop_records(view);
        return cache_records_apply(cache_view_index(view), view->standing.epoch, batch->items);
}

void cache_view_drop_records(struct cache_view *view) {
        /* This also revives the chunks that were forgotten since the last burst. A read forgets them again. */
        kv_buffer_clear(view->fresh);
        view->standing.epoch++;
        view->standing.since = view->standing.cursor.commit;
}

/* Takes the changes of a buffer, and notes the objects that they are about. */
struct object_collector {
        struct kv sink;
        struct id_list objects;
};

static int collect_removal(struct kv *sink, struct bytes key) {
        struct id_list *objects = &CONTAINER_OF(sink, struct object_collector, sink)->objects;
        struct object_id object = cache_records_object_of_row(key);

        if (!object_is_none(object) && (objects->count == 0 || objects->items[objects->count - 1] != object.value))
                ARRAY_APPEND(objects, object.value);
        return 0;
}

static int collect_put(struct kv *sink, struct bytes key, __attribute__((unused)) struct bytes value) {
        return collect_removal(sink, key);
}

int cache_view_note_evicted(struct cache_view *view, const struct id_list *objects) {
        static const struct kv_operations operations = { .put = collect_put, .remove = collect_removal };
        struct object_collector changed = { { &operations } };

        int r = kv_buffer_apply(view->fresh, &changed.sink);
        ARRAY_FOREACH (object, &changed.objects)
                if (r >= 0 && id_list_holds(objects, *object))
                        r = cache_records_forget(cache_view_index(view), view->standing.epoch,
                                                 (struct object_id){ *object });
        id_list_release(&changed.objects);
        view->standing.since = view->standing.cursor.commit;
        return r;
}

void cache_view_let_go(struct cache_view *view) {
        kv_buffer_set_base(view->fresh, NULL);
        kv_abort(view->store, TAKE(view->snapshot));
}

void cache_view_clear(struct cache_view *view) {
        cache_view_drop_records(view);
        cache_view_let_go(view);
        view->frozen = NULL;
}

struct kv_buffer *cache_view_freeze(struct cache_view *view) {
        (void) cache_records_put_standing(cache_view_index(view), &view->standing);
        view->frozen = view->fresh;
        view->fresh = kv_buffer_new(kv_buffer_view(view->frozen));
        return view->frozen;
}

void cache_view_thaw(struct cache_view *view, bool committed) {
        struct kv_buffer *frozen = TAKE(view->frozen);

        if (committed) {
                kv_buffer_set_base(view->fresh, view->snapshot);
                kv_buffer_free(frozen);
                return;
        }
        (void) kv_buffer_apply(view->fresh, kv_buffer_view(frozen));
        kv_buffer_free(view->fresh);
        view->fresh = frozen;
}
