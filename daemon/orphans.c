#include "daemon/orphans.h"

#include <uthash.h>

struct orphan {
        struct object_id id;
        struct object_id base;  /* or none */
        struct orphan *sibling; /* the next on the same base; only the first is in by_base */
        ARRAY(uint64_t) segments;
        size_t segments_counted; /* how many were in use when that was last looked at */
        UT_hash_handle hh, by_base;
};

struct orphans {
        struct loop *loop;
        struct overlay *overlay;
        struct segments *segments;
        struct nodes *nodes;
        struct orphan *by_id, *by_base;
};

struct orphans *orphans_new(struct loop *loop, struct overlay *overlay, struct segments *segments,
                            struct nodes *nodes) {
        struct orphans *orphans = NEW(struct orphans);
        *orphans = (struct orphans){ loop, overlay, segments, nodes };
        return orphans;
}

void orphans_free(struct orphans *orphans) {
        while (orphans->by_id)
                orphans_drop(orphans, orphans->by_id->id);
        free(orphans);
}

static struct orphan *find(const struct orphans *orphans, struct object_id id) {
        struct orphan *orphan;
        HASH_FIND(hh, orphans->by_id, &id, sizeof(id), orphan);
        return orphan;
}

static struct orphan *first_on(const struct orphans *orphans, struct object_id base) {
        struct orphan *orphan;
        HASH_FIND(by_base, orphans->by_base, &base, sizeof(base), orphan);
        return orphan;
}

struct object_id orphans_resting_on(const struct orphans *orphans, struct object_id base, struct object_id previous) {
        const struct orphan *orphan =
                object_is_none(previous) ? first_on(orphans, base) : find(orphans, previous)->sibling;
        return orphan ? orphan->id : OBJECT_NONE;
}

void orphans_visit_bases(const struct orphans *orphans, void (*visit)(void *context, struct object_id base),
                         void *context) {
        for (const struct orphan *orphan = orphans->by_base; orphan; orphan = orphan->by_base.next)
                visit(context, orphan->base);
}

static void enter_base(struct orphans *orphans, struct orphan *orphan) {
        orphan->sibling = first_on(orphans, orphan->base);
        if (orphan->sibling)
                HASH_DELETE(by_base, orphans->by_base, orphan->sibling);
        HASH_ADD(by_base, orphans->by_base, base, sizeof(orphan->base), orphan);
}

static void leave_base(struct orphans *orphans, struct orphan *orphan) {
        struct orphan *before = first_on(orphans, orphan->base);

        if (before == orphan) {
                HASH_DELETE(by_base, orphans->by_base, orphan);
                if (orphan->sibling)
                        HASH_ADD(by_base, orphans->by_base, base, sizeof(orphan->base), orphan->sibling);
                return;
        }
        while (before->sibling != orphan)
                before = before->sibling;
        before->sibling = orphan->sibling;
}

static bool keeps(const struct orphan *orphan, uint64_t segment) {
        for (size_t i = orphan->segments.count; i > 0; i--)
                if (orphan->segments.items[i - 1] == segment)
                        return true;
        return false;
}

static int pin(struct orphans *orphans, struct orphan *orphan, uint64_t segment) {
        if (keeps(orphan, segment))
                return 0;
        int r = segments_pin(orphans->segments, segment);
        if (r >= 0)
                ARRAY_APPEND(&orphan->segments, segment);
        return r;
}

static void unpin(struct orphans *orphans, uint64_t *segments, size_t count) {
        for (size_t i = 0; i < count; i++)
                segments_unpin(orphans->segments, segments[i]);
        free(segments);
}

/* Keeps exactly the segments that still hold some of its bytes. */
static int recount(struct orphans *orphans, struct orphan *orphan) {
        size_t old_count = orphan->segments.count;
        uint64_t *old = TAKE(orphan->segments.items);
        struct extent extent;
        int r;

        orphan->segments.count = orphan->segments.capacity = 0;
        for (uint64_t offset = 0; (r = overlay_next_extent(orphans->overlay, orphan->id, offset, &extent)) > 0;) {
                offset = extent_end(&extent);
                /* A segment that cannot be opened fails the reads that need it, and nothing else. */
                if (extent.source == EXTENT_JOURNAL)
                        (void) pin(orphans, orphan, extent.journal.segment);
        }
        unpin(orphans, old, old_count);
        orphan->segments_counted = orphan->segments.count;
        return r;
}

int orphans_keep_segment(struct orphans *orphans, struct object_id object, uint64_t segment) {
        struct orphan *orphan = find(orphans, object);
        if (!orphan || keeps(orphan, segment))
                return 0;

        /* Ever more rarely as it grows, so that writing it takes time in step with its size. */
        int r = orphan->segments.count > orphan->segments_counted * 3 / 2 ? recount(orphans, orphan) : 0;
        return r < 0 ? r : pin(orphans, orphan, segment);
}

int orphans_adopt(struct orphans *orphans, struct object_id object, struct overlay_inode *state) {
        if (nodes_count(orphans->nodes, object) == 0)
                return overlay_move_object(orphans->overlay, object, OBJECT_NONE);

        struct orphan *orphan = NEW(struct orphan);
        orphan->id.value = loop_random_u64(orphans->loop) | PRIVATE_ID_BIT;
        HASH_ADD(hh, orphans->by_id, id, sizeof(orphan->id), orphan);
        orphan->base = state->base;
        if (!object_is_none(orphan->base))
                enter_base(orphans, orphan);
        nodes_redirect(orphans->nodes, object, orphan->id);

        state->former_id = object;
        int r = overlay_put_inode(orphans->overlay, object, state);
        if (r >= 0)
                r = overlay_move_object(orphans->overlay, object, orphan->id);

        return r < 0 ? r : recount(orphans, orphan);
}

void orphans_drop(struct orphans *orphans, struct object_id object) {
        struct orphan *orphan = find(orphans, object);
        if (!orphan)
                return;

        (void) overlay_move_object(orphans->overlay, object, OBJECT_NONE);
        unpin(orphans, orphan->segments.items, orphan->segments.count);
        if (!object_is_none(orphan->base))
                leave_base(orphans, orphan);
        HASH_DEL(orphans->by_id, orphan);
        free(orphan);
}
