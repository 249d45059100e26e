#include "daemon/orphans.h"

#include <uthash.h>

/* Clients leave this bit clear in the ids that they give to objects. */
#define PRIVATE_ID_BIT ((uint64_t) 1 << 63)

struct orphan {
        struct object_id id;
        ARRAY(uint64_t) segments;
        UT_hash_handle hh;
};

struct orphans {
        struct loop *loop;
        struct overlay *overlay;
        struct segments *segments;
        struct nodes *nodes;
        struct orphan *by_id;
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

int orphans_keep_segment(struct orphans *orphans, struct object_id object, uint64_t segment) {
        struct orphan *orphan = find(orphans, object);
        if (!orphan)
                return 0;
        for (size_t i = orphan->segments.count; i > 0; i--)
                if (orphan->segments.items[i - 1] == segment)
                        return 0;

        int r = segments_pin(orphans->segments, segment);
        if (r >= 0)
                ARRAY_APPEND(&orphan->segments, segment);
        return r;
}

int orphans_adopt(struct orphans *orphans, struct object_id object, struct overlay_inode *state) {
        if (nodes_count(orphans->nodes, object) == 0)
                return overlay_move_object(orphans->overlay, object, OBJECT_NONE);

        struct orphan *orphan = NEW(struct orphan);
        orphan->id.value = loop_random_u64(orphans->loop) | PRIVATE_ID_BIT;
        HASH_ADD(hh, orphans->by_id, id, sizeof(orphan->id), orphan);
        nodes_redirect(orphans->nodes, object, orphan->id);

        state->former_id = object;
        int r = overlay_put_inode(orphans->overlay, object, state);
        if (r >= 0)
                r = overlay_move_object(orphans->overlay, object, orphan->id);

        struct extent extent;
        for (uint64_t offset = 0;
             r >= 0 && (r = overlay_next_extent(orphans->overlay, orphan->id, offset, &extent)) > 0;) {
                offset = extent_end(&extent);
                /* A segment that cannot be opened fails the reads that need it, and nothing else. */
                if (extent.source == EXTENT_JOURNAL)
                        (void) orphans_keep_segment(orphans, orphan->id, extent.journal.segment);
        }
        return r;
}

void orphans_drop(struct orphans *orphans, struct object_id object) {
        struct orphan *orphan = find(orphans, object);
        if (!orphan)
                return;

        (void) overlay_move_object(orphans->overlay, object, OBJECT_NONE);
        ARRAY_FOREACH (segment, &orphan->segments)
                segments_unpin(orphans->segments, *segment);
        HASH_DEL(orphans->by_id, orphan);
        free(orphan->segments.items);
        free(orphan);
}
