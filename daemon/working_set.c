#include "daemon/working_set.h"

#include <uthash.h>

#include "devices/cache.h"

/* Beyond this, all are forgotten. An object that is used again then costs a few look-ups. */
#define USES_REMEMBERED_MAX 16384

struct use {
        struct object_id object;
        UT_hash_handle hh;
};

struct working_set {
        struct view *view;
        struct attachment *cache;
        struct conveyor *conveyor;
        struct tree_walk *walk;
        struct use *uses;
        void (*rested)(void *context);
        void *context;
};

void working_set_forget_uses(struct working_set *set) {
        while (set->uses) {
                CLEANUP(free) struct use *use = set->uses;
                HASH_DEL(set->uses, use);
        }
}

void working_set_note_use(struct working_set *set, struct object_id object) {
        struct use *use;

        HASH_FIND(hh, set->uses, &object, sizeof(object), use);
        if (use || !device_set_is_current(set->cache) || !tree_walk_add(set->walk, WALK_GOAL(object, REACH_LISTING)))
                return;

        if (HASH_COUNT(set->uses) >= USES_REMEMBERED_MAX)
                working_set_forget_uses(set);
        use = NEW(struct use);
        use->object = object;
        HASH_ADD(hh, set->uses, object, sizeof(object), use);
}

void working_set_note_data(struct working_set *set, struct object_id file, uint64_t first, uint64_t last) {
        (void) tree_walk_add(set->walk, (struct walk_goal){ file, REACH_CONTENT, first, last });
}

static enum walk_verdict on_enter(void *context, struct walk_visit *visit) {
        struct working_set *set = context;
        struct record link;

        for (uint64_t position = 0;
             visit->is_goal && view_next_held_record(set->view, &visit->object, RECORD_LINK, position, &link) > 0;
             position = link.key.position + 1)
                working_set_note_use(set, read_link(&(struct reader){ .rest = link.value }).folder);
        return conveyor_copy_records(set->conveyor, visit);
}

static enum walk_verdict on_extent(void *context, const struct walk_visit *visit, const struct extent *extent) {
        struct working_set *set = context;
        struct cache_condition condition = cache_condition(set->cache->device);

        (void) visit;
        if (!set->cache->takes_fills || condition.hangs || conveyor_has_brought(set->conveyor, &extent->chunk) ||
            !conveyor_is_near(set->conveyor, &extent->chunk))
                return WALK_ON;
        return conveyor_bring(set->conveyor, extent);
}

bool working_set_is_idle(const struct working_set *set) {
        return tree_walk_is_idle(set->walk) && conveyor_is_idle(set->conveyor);
}

static void on_rest(void *context, bool finished) {
        struct working_set *set = context;

        conveyor_rest(set->conveyor);
        if (finished && working_set_is_idle(set))
                set->rested(set->context);
}

static void on_moved(void *context, uint32_t size, int result) {
        struct working_set *set = context;

        (void) size;
        (void) result;
        tree_walk_resume(set->walk);
        if (working_set_is_idle(set))
                set->rested(set->context);
}

struct working_set *working_set_new(struct loop *loop, struct view *view, struct fragments *fragments,
                                    struct attachment *cache, void (*rested)(void *context), void *context) {
        static const struct walk_handler handler = { on_enter, on_extent, .rest = on_rest };
        struct working_set *set = NEW(struct working_set);

        *set = (struct working_set){ view,
                                     cache,
                                     conveyor_new(&(struct conveyor_options){
                                             cache, fragments, journal_segments(view->journal), on_moved, set }),
                                     tree_walk_new(
                                             &(struct walk_options){ loop, view, .handler = &handler, .context = set }),
                                     .rested = rested,
                                     .context = context };
        return set;
}

void working_set_free(struct working_set *set) {
        tree_walk_free(set->walk);
        conveyor_free(set->conveyor);
        working_set_forget_uses(set);
        free(set);
}
