#include "daemon/id_gaps.h"

#include "devices/cache.h"

/* One search takes a few milliseconds, and its result 4 KiB. The next change that is heard in vain starts another. */
#define OBJECTS_MAX 4096
#define GAPS_MAX 256

struct gap {
        uint64_t first, last; /* empty if first is the greater */
};

struct gaps {
        uint64_t around;
        struct gap items[GAPS_MAX];
        size_t count;
};

/* The last id before the first one after this that a cache or the overlay may know. */
static uint64_t end_of_gap(const struct view *view, uint64_t after) {
        const struct device_set *set = view->devices;
        struct object_id next = OBJECT_NONE;

        if (overlay_next_object(view->overlay, (struct object_id){ after }, &next) < 0)
                return after;

        /* OBJECT_NONE gives the last id of all. */
        uint64_t end = next.value - 1;
        for (size_t slot = SLOT_LOCAL; slot < set->count; slot++)
                if (set->slots[slot].device)
                        end = MIN(end,
                                  cache_next_object(set->slots[slot].device, (struct object_id){ after }).value - 1);
        return end;
}

/* The id before the gap that id is in. An index cannot be read backwards, so this bisects. */
static uint64_t start_of_gap(const struct view *view, uint64_t id) {
        uint64_t low = 0, high = id - 1;

        while (low < high) {
                uint64_t middle = low + (high - low) / 2, end = end_of_gap(view, middle);

                if (end >= id)
                        high = middle;
                else
                        low = end + 1;
        }
        return high;
}

/* Upwards, and on from the lowest id. */
static void collect(struct gaps *gaps, const struct view *view) {
        uint64_t start = start_of_gap(view, gaps->around), after = start;
        bool wrapped = false;

        for (unsigned step = 0; step < OBJECTS_MAX && gaps->count < GAPS_MAX && !(wrapped && after >= start); step++) {
                uint64_t end = end_of_gap(view, after);

                if (end > after)
                        gaps->items[gaps->count++] = (struct gap){ after + 1, end };
                wrapped |= end == UINT64_MAX;
                after = end + 1;
        }
}

static int gap_compare(const void *left, const void *right) {
        const struct gap *a = left, *b = right;

        return (a->first > b->last) - (a->last < b->first);
}

/* Few objects are in use without being cached, so the far side of such a one is left for another search. */
static void spare(void *context, struct object_id held) {
        struct gaps *gaps = context;
        struct gap *gap =
                bsearch(&(struct gap){ held.value, held.value }, gaps->items, gaps->count, sizeof(*gap), gap_compare);

        if (gap && held.value < gaps->around)
                gap->first = held.value + 1;
        else if (gap)
                gap->last = held.value - 1;
}

void id_gaps_write(struct writer *writer, const struct view *view, const struct nodes *nodes,
                   const struct orphans *orphans, struct object_id around) {
        struct gaps gaps = { around.value };

        collect(&gaps, view);
        qsort(gaps.items, gaps.count, sizeof(struct gap), gap_compare);
        nodes_visit(nodes, spare, &gaps);
        orphans_visit_bases(orphans, spare, &gaps);

        for (const struct gap *gap = gaps.items; gap < gaps.items + gaps.count; gap++)
                if (gap->first <= gap->last) {
                        write_object_id(writer, (struct object_id){ gap->first });
                        write_object_id(writer, (struct object_id){ gap->last });
                }
}
