/* A cache's index as the loop sees it: what has been learned since the last burst, on top of what the burst under way
 * carries, on top of a snapshot. Nothing here blocks. */
#pragma once

#include "common/id_list.h"
#include "common/kv_buffer.h"
#include "devices/cache_records.h"

struct cache_view {
        struct standing standing;
        struct kv_buffer *fresh;
        struct kv_buffer *frozen; /* or NULL; the writer reads it */
        struct kv_store *store;
        struct kv *snapshot; /* or NULL */
};

/* Empty, with no snapshot. */
void cache_view_init(struct cache_view *view);
void cache_view_release(struct cache_view *view);

struct kv *cache_view_index(struct cache_view *view);
/* The memory that changes take which no burst carries yet. */
size_t cache_view_size(const struct cache_view *view);

/* Moves to the store's latest state, which may differ from the last in its packs and chunks, and by the frozen
 * changes. */
int cache_view_follow(struct cache_view *view, struct kv_store *store);
/* Of the store, while nothing is frozen. It must follow again, or be cleared, before it is asked anything. */
void cache_view_let_go(struct cache_view *view);

/* After an error it must be cleared. */
int cache_view_learn(struct cache_view *view, const struct batch *batch);
/* Keeps the cursor. */
void cache_view_drop_records(struct cache_view *view);
/* The burst that it has just been thawed after has removed these objects. What was learned of them meanwhile would be
 * left outside any covered range, where no change reaches it, so that goes too. */
int cache_view_note_evicted(struct cache_view *view, const struct id_list *objects);
/* Lets go of the snapshot too. Frozen changes pass to the caller, who frees them once the writer is done. */
void cache_view_clear(struct cache_view *view);

/* Sets all changes so far aside for a burst, with the standing. */
struct kv_buffer *cache_view_freeze(struct cache_view *view);
/* Once it has followed the store past the burst. Changes that were not committed count as fresh again. */
void cache_view_thaw(struct cache_view *view, bool committed);
