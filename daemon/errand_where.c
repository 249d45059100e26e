/* Finds out how much of a file or a subtree each device has. */
#include <errno.h>
#include <stdio.h>

#include "daemon/affinity.h"
#include "daemon/chunk_search.h"
#include "daemon/errand.h"
#include "daemon/holdings.h"
#include "daemon/paths.h"
#include "devices/cache.h"

#define RESOLVE_PATIENCE MINUTE

struct tally {
        struct device_id device; /* that was in the slot at the start */
        uint64_t bytes;
        bool lacks;
};

struct survey {
        struct errand *errand;
        struct view *view;
        struct tree_walk *walk;
        struct tally tallies[DEVICES_MAX]; /* by slot */
};

int errand_resolve_path(struct errand *errand) {
        struct view *view = errand->parts->callbacks->view;
        const char *path = errand->order->path;
        struct object_view object;

        int r = path_is_valid(bytes_of_string(path)) ? path_resolve(view, path, &object) : -EINVAL;
        if (r == -EAGAIN && (errand_begins(errand) || errand->result >= 0) &&
            loop_now(errand->parts->site.loop) - errand->began < RESOLVE_PATIENCE) {
                errand->waiting = true;
                wait_list_add(fetcher_fetch(errand->parts->fetcher, &view->missing), &errand->waiter);
                return 0;
        }
        if (r == -EAGAIN)
                return errand_fail(errand, -ENETDOWN,
                                   "/%s is not known on this machine, and the server has not told of it; try again "
                                   "when it can be reached",
                                   path);
        if (r < 0)
                return errand_fail(errand, r, "cannot find /%s in the volume (%s); check the path", path, strerror(-r));
        errand->object = object.id;
        return ERRAND_NEXT;
}

static enum walk_verdict on_enter(void *context, struct walk_visit *visit) {
        struct survey *survey = context;

        survey->errand->order->whereabouts.files += !S_ISDIR(visit->object.state.inode.mode);
        survey->tallies[SLOT_SERVER].lacks |= visit->object.changed_here;
        return WALK_ON;
}

static enum walk_verdict on_extent(void *context, const struct walk_visit *visit, const struct extent *extent) {
        struct survey *survey = context;
        const struct device_set *devices = survey->view->devices;
        struct whereabouts *whereabouts = &survey->errand->order->whereabouts;
        bool in_journal = extent->source != EXTENT_CHUNK ||
                          segments_hold_chunk(journal_segments(survey->view->journal), &extent->chunk);
        uint32_t holders = (uint32_t) in_journal << SLOT_LOCAL;
        (void) visit;

        if (extent->source == EXTENT_CHUNK)
                holders |= 1U << SLOT_SERVER | device_set_holders(devices, &extent->chunk);
        else
                whereabouts->unsent_bytes += extent->length;

        whereabouts->journal_bytes += in_journal ? extent->length : 0;
        whereabouts->bytes += extent->length;
        for (size_t slot = 0; slot < devices->count; slot++) {
                survey->tallies[slot].bytes += holders >> slot & 1 ? extent->length : 0;
                survey->tallies[slot].lacks |= !(holders >> slot & 1);
        }
        return WALK_ON;
}

static void on_leave(void *context, const struct walk_visit *visit) {
        struct survey *survey = context;
        const struct device_set *devices = survey->view->devices;

        CACHES_FOREACH (cache, devices) {
                struct tally *tally = &survey->tallies[cache - devices->slots];

                tally->lacks = tally->lacks || !holdings_have_records(cache, visit);
        }
}

static void on_gap(void *context) {
        ((struct survey *) context)->errand->order->whereabouts.incomplete = true;
}

static void on_rest(void *context, bool finished) {
        if (finished)
                errand_wake(((struct survey *) context)->errand, 0);
}

void survey_free(struct survey *survey) {
        if (survey)
                tree_walk_free(survey->walk);
        free(survey);
}

static void start_survey(struct errand *errand) {
        static const struct walk_handler handler = { on_enter, on_extent, on_leave, on_gap, on_rest };
        struct survey *survey = errand->survey = NEW(struct survey);
        struct view *view = errand->parts->callbacks->view;

        *survey = (struct survey){ errand, view,
                                   tree_walk_new(&(struct walk_options){ errand->parts->site.loop, view,
                                                                         errand->parts->fetcher, true, &handler,
                                                                         survey }) };
        CACHES_FOREACH (cache, view->devices)
                survey->tallies[cache - view->devices->slots].device = cache->device->id;
        errand->order->whereabouts = (struct whereabouts){};
        errand->waiting = true;
        (void) tree_walk_add(survey->walk, WALK_GOAL(errand->object, REACH_TREE));
}

static bool is_stuck(const struct tenant *tenant) {
        return cache_condition(tenant->cache->device).hangs && write_queue_counts(tenant->cache->queue).records > 0;
}

static void add_holding(const struct survey *survey, size_t slot, const struct device_prospect *prospect) {
        struct device_order *order = survey->errand->order;
        const struct attachment *cache = &survey->view->devices->slots[slot];
        const struct tenant *tenant = keeper_tenant_at(survey->errand->keeper, slot);
        const struct tally *tally = &survey->tallies[slot];
        struct priorities priorities = device_set_priorities(survey->view->devices);

        if (!cache->queue || cache->device->id.value != tally->device.value)
                return;

        struct holding *holding = &order->whereabouts.holdings[order->whereabouts.count++];
        *holding = (struct holding){
                .kind = cache->device->kind,
                .usable = prospect->usable,
                .pinned = tenant && affinity_covers_path(&tenant->entry->charter, order->path),
                .whole = !tally->lacks && (!tenant || (!order->whereabouts.incomplete && !is_stuck(tenant) &&
                                                       holdings_have_path(survey->view, cache, order->path))),
                .bytes = tally->bytes,
                .predicted = prospect->forecast.now.time,
                .energy = read_planner_energy(&priorities, prospect->forecast.now),
                .cost = read_planner_cost(&priorities, prospect),
        };
        holding->surcharge = holding->cost - read_planner_weigh(&priorities, prospect->forecast.now);
        (void) snprintf(holding->mode, sizeof(holding->mode), "%s", gauge_reading(cache->gauge).mode);
        memcpy(holding->device, cache->device->name, sizeof(holding->device));
}

static void move_local_first(size_t order[], size_t count) {
        for (size_t i = count; i > 1; i--)
                if (order[i - 1] == SLOT_LOCAL) {
                        order[i - 1] = order[i - 2];
                        order[i - 2] = SLOT_LOCAL;
                }
}

int errand_survey(struct errand *errand) {
        const struct device_set *devices = errand->parts->callbacks->view->devices;
        struct device_prospect prospects[DEVICES_MAX];
        size_t order[DEVICES_MAX];

        if (errand_begins(errand)) {
                start_survey(errand);
                return 0;
        }

        struct whereabouts *whereabouts = &errand->order->whereabouts;
        struct priorities priorities = device_set_priorities(devices);

        whereabouts->knob = priorities.knob;
        whereabouts->metered = priorities.metered;
        whereabouts->read_size = MIN(whereabouts->bytes / MAX(whereabouts->files, 1), TYPICAL_READ_SIZE);
        for (size_t slot = 0; slot < devices->count; slot++)
                prospects[slot] = chunk_search_prospect(
                        devices, slot, &(struct chunk_wish){ .size = whereabouts->read_size, .first = true });
        size_t ranked = read_planner_rank(&priorities, prospects, devices->count, false, order);
        if (whereabouts->bytes > 0 && whereabouts->journal_bytes == whereabouts->bytes)
                move_local_first(order, ranked);
        for (size_t i = 0; i < ranked; i++)
                add_holding(errand->survey, order[i], &prospects[order[i]]);
        for (size_t slot = 0; slot < devices->count; slot++)
                if (!prospects[slot].usable)
                        add_holding(errand->survey, slot, &prospects[slot]);
        return ERRAND_NEXT;
}

/* An eject drops a stick's queue, so what is there must not pass for being on the stick. */
static int write_out_sticks(struct errand *errand) {
        if (errand_begins(errand))
                errand->next_slot = SLOT_LOCAL + 1;

        while (errand->next_slot < errand->parts->callbacks->view->devices->count) {
                const struct tenant *tenant = keeper_tenant_at(errand->keeper, errand->next_slot++);

                if (!tenant || !tenant->entry->charter.portable || !tenant_is_working(tenant))
                        continue;
                device_set_flush(tenant->cache);
                errand->waiting = write_queue_await(tenant->cache->queue, &errand->waiter);
                if (errand->waiting)
                        return 0;
        }
        return ERRAND_NEXT;
}

/* Before the survey, as a burst may evict or fail; and after it, for the names that it has fetched. */
const errand_step steps_to_locate[] = { errand_resolve_path, write_out_sticks, errand_survey, write_out_sticks, NULL };
