#include "daemon/keeper.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/source_shift.h"
#include "daemon/working_set.h"

struct catch_up {
        struct record_fetch request;
        struct tenant *tenant; /* NULL once that has left */
};

struct keeper {
        struct keeper_options options;
        struct device_set *devices;
        struct tenant tenants[DEVICES_MAX]; /* by slot */
        ARRAY(struct device *) leavers;     /* in no slot, and not yet idle */
        struct timer review;
        bool has_renames; /* that the rules may not have followed */
        bool stopped;
};

/* Over those outside the home, detached or not. */
#define GUESTS_FOREACH(each, keeper)                                                                                   \
        for (struct tenant * (each) = &(keeper)->tenants[SLOT_LOCAL + 1];                                              \
             (each) < &(keeper)->tenants[(keeper)->devices->count]; (each)++)                                          \
                if ((each)->entry)

static void review(struct keeper *keeper);

static struct view *view_of(const struct keeper *keeper) {
        return keeper->options.callbacks->view;
}

static struct cursor cursor_of(const struct tenant *tenant) {
        return tenant->cache->device->operations->cursor(tenant->cache->device);
}

static bool is_shown(const struct tenant *tenant) {
        return sources_hold(&tenant->keeper->devices->sources, tenant->cache->device);
}

const struct keeper_options *keeper_options(const struct keeper *keeper) {
        return &keeper->options;
}

struct tenant *keeper_tenant_at(struct keeper *keeper, size_t slot) {
        return keeper->tenants[slot].stocker ? &keeper->tenants[slot] : NULL;
}

struct tenant *keeper_tenant_of(struct keeper *keeper, const struct roster_entry *entry) {
        for (size_t slot = SLOT_LOCAL; entry && slot < DEVICES_MAX; slot++)
                if (keeper->tenants[slot].entry == entry && keeper->tenants[slot].stocker)
                        return &keeper->tenants[slot];
        return NULL;
}

static void on_progress(void *context) {
        struct keeper *keeper = ((struct tenant *) context)->keeper;

        keeper->options.progressed(keeper->options.context);
}

/* A detached cache that is current stays until "local" has taken over what was in use. */
static void on_working_set_rested(void *context) {
        struct keeper *keeper = ((struct tenant *) context)->keeper;

        GUESTS_FOREACH (guest, keeper)
                if (!guest->stocker)
                        timer_start_within(&keeper->review, 0);
        on_progress(context);
}

static void on_rules_moved(void *context) {
        struct tenant *tenant = context;

        cache_set_charter(tenant->cache->device, &tenant->entry->charter);
        write_queue_force_when_due(tenant->cache->queue);
        roster_save(tenant->keeper->options.roster, NULL);
}

static void forget_uses(struct keeper *keeper) {
        CACHES_FOREACH (cache, keeper->devices)
                working_set_forget_uses(keeper->tenants[cache - keeper->devices->slots].working_set);
}

static void on_cache_event(void *context, unsigned events) {
        struct tenant *tenant = context;
        struct keeper *keeper = tenant->keeper;

        if (keeper->stopped)
                return;
        if (tenant->stocker && (events & CACHE_VANISHED)) {
                log_info("the device \"%s\" is gone from %s", tenant->entry->charter.name, tenant->entry->folder);
                keeper_dismiss(tenant);
                return;
        }
        if (events & CACHE_LOST_RECORDS) {
                forget_uses(keeper);
                if (keeper->devices->sources.mixed)
                        source_shift_blindly(keeper->options.callbacks);
        }
        if (tenant->stocker && (events & (CACHE_LOST_RECORDS | CACHE_LOST_CHUNK)))
                stocker_note_loss(tenant->stocker);
        if (tenant->stocker && (events & CACHE_RECOVERED))
                device_set_flush(tenant->cache);
        review(keeper);
}

static void on_leaver_event(void *context, __attribute__((unused)) unsigned events) {
        struct keeper *keeper = context;

        if (!keeper->stopped)
                timer_start_within(&keeper->review, 0);
}

void keeper_discard(struct keeper *keeper, struct device *device) {
        cache_observe(device, on_leaver_event, keeper);
        cache_detach(device);
        ARRAY_APPEND(&keeper->leavers, device);
}

static void close_idle_leavers(struct keeper *keeper) {
        size_t kept = 0;

        ARRAY_FOREACH (device, &keeper->leavers)
                if (keeper->stopped || cache_is_idle(*device))
                        (*device)->operations->close(*device);
                else
                        keeper->leavers.items[kept++] = *device;
        keeper->leavers.count = kept;
}

static enum departure departure_of(const struct device *device, struct device_id id) {
        return device->id.value != id.value || cache_is_idle(device) ? DEPARTURE_OVER
               : cache_condition(device).hangs                       ? DEPARTURE_HANGS
                                                                     : DEPARTURE_UNDER_WAY;
}

enum departure keeper_departure(const struct keeper *keeper, struct device_id id) {
        enum departure worst = DEPARTURE_OVER;

        ARRAY_FOREACH (device, &keeper->leavers)
                worst = MAX(worst, departure_of(*device, id));
        for (size_t slot = SLOT_LOCAL; slot < DEVICES_MAX; slot++)
                if (keeper->tenants[slot].entry && !keeper->tenants[slot].stocker)
                        worst = MAX(worst, departure_of(keeper->tenants[slot].cache->device, id));
        return worst;
}

static void on_caught_up(struct record_fetch *request, int result, const struct batch *batch) {
        CLEANUP(free) struct catch_up *catch_up = CONTAINER_OF(request, struct catch_up, request);
        struct tenant *tenant = catch_up->tenant;

        if (!tenant)
                return;
        tenant->catch_up = NULL;
        tenant->catch_up_failed = result < 0 && result != -ENETDOWN;
        if (result == -ENETDOWN)
                return;

        /* The stream may have reached it meanwhile. */
        if (result >= 0 && !device_set_is_current(tenant->cache)) {
                if (batch->from.commit == 0) {
                        log_info("the server cannot tell what has changed since the device \"%s\" was last here; its "
                                 "names are fetched anew",
                                 tenant->entry->charter.name);
                        tenant->catch_up_failed = true;
                        review(tenant->keeper);
                        tenant->catch_up_failed = false;
                }
                if (tenant->entry)
                        callbacks_catch_up(tenant->keeper->options.callbacks, tenant->cache, batch);
        }
        review(tenant->keeper);
}

static void start_catch_up(struct tenant *tenant) {
        struct device *server = device_set_server(tenant->keeper->devices);

        tenant->catch_up = NEW(struct catch_up);
        *tenant->catch_up = (struct catch_up){ { .done = on_caught_up, .since = cursor_of(tenant) }, tenant };
        server->operations->fetch_records(server, &tenant->catch_up->request);
}

static void drop_catch_up(struct tenant *tenant) {
        struct catch_up *catch_up = TAKE(tenant->catch_up);

        if (catch_up)
                catch_up->tenant = NULL;
}

/* "local" normally knows all that this machine has changed, and is newer. If it has lost some of that, a cache from
 * before would show the user's own work undone. */
static bool would_deny_own_work(const struct tenant *tenant) {
        const struct keeper *keeper = tenant->keeper;
        struct journal *journal = view_of(keeper)->journal;
        uint64_t own = MAX(journal_settled_commit(journal), journal_retired_commit(journal));
        const struct tenant *local = &keeper->tenants[SLOT_LOCAL];

        return cursor_of(tenant).commit <
               (cursor_of(local).commit < own ? own : MIN(own, cache_whole_since(local->cache->device)));
}

static bool should_show(const struct tenant *tenant) {
        const struct keeper *keeper = tenant->keeper;

        if (tenant->unwanted || would_deny_own_work(tenant))
                return false;
        if (device_set_is_current(tenant->cache))
                return tenant->stocker || !working_set_is_idle(keeper->tenants[SLOT_LOCAL].working_set);
        if (device_set_reaches_server(keeper->devices))
                return is_shown(tenant) && !tenant->catch_up_failed;
        return tenant->stocker || tenant->entry->shown;
}

static void hand_over(void *working_set, struct object_id object) {
        working_set_note_use(working_set, object);
}

static void note_standing(struct tenant *tenant) {
        struct keeper *keeper = tenant->keeper;

        if (!is_shown(tenant) && tenant->stocker && cursor_of(tenant).commit == 0 &&
            !device_set_is_current(tenant->cache))
                device_set_teach(tenant->cache, &(struct batch){ .to = keeper->options.callbacks->cursor });

        bool current = device_set_is_current(tenant->cache);
        if (current && !tenant->was_current) {
                forget_uses(keeper);
                if (is_shown(tenant))
                        nodes_visit(keeper->options.callbacks->nodes, hand_over,
                                    keeper->tenants[SLOT_LOCAL].working_set);
                if (tenant->stocker)
                        write_queue_flush(tenant->cache->queue);
                tenant->was_stocked = false;
        }
        tenant->was_current = current;
}

static void vacate(struct tenant *tenant) {
        struct keeper *keeper = tenant->keeper;

        drop_catch_up(tenant);
        keeper_discard(keeper, device_set_remove(tenant->cache));
        free(tenant->trouble);
        *tenant = (struct tenant){ keeper };
}

static void tend(struct tenant *tenant) {
        struct keeper *keeper = tenant->keeper;
        bool reaches = device_set_reaches_server(keeper->devices), apart = is_shown(tenant) && !tenant->was_current;

        if (apart != tenant->entry->shown && (tenant->stocker || !keeper_tenant_of(keeper, tenant->entry))) {
                tenant->entry->shown = apart;
                roster_save(keeper->options.roster, NULL);
        }
        if (!tenant->stocker && !is_shown(tenant)) {
                vacate(tenant);
                return;
        }

        if (reaches && !tenant->was_current && !tenant->catch_up && !tenant->catch_up_failed)
                start_catch_up(tenant);
        if (tenant->stocker && !tenant->was_stocked && (tenant->was_current || !reaches)) {
                tenant->was_stocked = true;
                stocker_restart(tenant->stocker);
        }
}

static void review(struct keeper *keeper) {
        const struct sources *sources = &keeper->devices->sources;
        struct sources next = {};
        bool differs = false, was_mixed = sources->mixed;

        sources_add(&next, keeper->devices->slots[SLOT_LOCAL].device);
        GUESTS_FOREACH (guest, keeper)
                note_standing(guest);
        GUESTS_FOREACH (guest, keeper) {
                bool shows = should_show(guest);

                differs |= shows != is_shown(guest);
                if (shows)
                        sources_add(&next, guest->cache->device);
        }
        if (differs)
                source_shift(keeper->options.callbacks, &next);

        GUESTS_FOREACH (guest, keeper)
                tend(guest);
        close_idle_leavers(keeper);
        if (differs || was_mixed || sources->count > 1)
                keeper->options.shifted(keeper->options.context);
        keeper->options.progressed(keeper->options.context);
}

static void on_review(void *context) {
        review(context);
}

static struct tenant *house(struct keeper *keeper, struct roster_entry *entry, struct attachment *cache) {
        struct tenant *tenant = &keeper->tenants[cache - keeper->devices->slots];

        *tenant = (struct tenant){ keeper, entry, cache, .claim = -1 };
        cache_observe(cache->device, on_cache_event, tenant);
        return tenant;
}

static void take_on(struct tenant *tenant) {
        struct keeper *keeper = tenant->keeper;
        const struct keeper_options *options = &keeper->options;

        tenant->cache->takes_fills = tenant->entry->charter.policy == POLICY_WORKING_SET;
        tenant->stocker = stocker_new(&(struct stocker_options){
                options->site.loop, view_of(keeper), options->fetcher, options->fragments, tenant->cache,
                &tenant->entry->charter, on_rules_moved, on_progress, tenant });
        tenant->working_set = working_set_new(options->site.loop, view_of(keeper), options->fragments, tenant->cache,
                                              on_working_set_rested, tenant);
}

static void lay_off(struct tenant *tenant) {
        struct media *media = tenant->keeper->options.site.media;

        stocker_free(TAKE(tenant->stocker));
        working_set_free(TAKE(tenant->working_set));
        if (tenant->claim >= 0)
                media->release(media, tenant->claim);
        tenant->claim = -1;
}

struct tenant *keeper_admit(struct keeper *keeper, struct roster_entry *entry, struct device *device, int claim) {
        struct attachment *cache = device_set_add(keeper->devices, device);
        if (!cache)
                return NULL;

        GUESTS_FOREACH (guest, keeper)
                guest->unwanted |= guest->entry == entry && !device_set_reaches_server(keeper->devices);

        struct tenant *tenant = house(keeper, entry, cache);
        device_set_give_queue(cache, entry->charter.delay);
        device_gauges_start(keeper->options.gauges, tenant - keeper->tenants, entry);
        take_on(tenant);
        tenant->claim = claim;
        remote_report_cursor(device_set_server(keeper->devices), device, cache->durable_cursor);
        review(keeper);
        return tenant;
}

void keeper_dismiss(struct tenant *tenant) {
        struct device *device = tenant->cache->device;

        tenant->entry->used = device->operations->usage(device).used;
        device_gauges_stop(tenant->keeper->options.gauges, tenant - tenant->keeper->tenants);
        roster_save(tenant->keeper->options.roster, NULL);
        lay_off(tenant);
        device_set_detach(tenant->cache);
        review(tenant->keeper);
}

void keeper_banish(struct keeper *keeper, struct roster_entry *entry) {
        struct tenant *tenant = keeper_tenant_of(keeper, entry);

        GUESTS_FOREACH (guest, keeper)
                guest->unwanted |= guest->entry == entry;
        if (tenant)
                keeper_dismiss(tenant);
        else
                review(keeper);
}

void keeper_apply_charter(struct tenant *tenant) {
        const struct charter *charter = &tenant->entry->charter;

        tenant->cache->takes_fills = charter->policy == POLICY_WORKING_SET;
        cache_set_charter(tenant->cache->device, charter);
        device_gauges_apply(tenant->keeper->options.gauges, tenant - tenant->keeper->tenants);
        write_queue_set_delay(tenant->cache->queue, charter->delay);
        write_queue_force(tenant->cache->queue);
        stocker_restart(tenant->stocker);
}

void keeper_note_connection(struct keeper *keeper) {
        if (keeper->stopped)
                return;

        for (size_t slot = SLOT_LOCAL; slot < keeper->devices->count && device_set_reaches_server(keeper->devices);
             slot++) {
                struct tenant *tenant = &keeper->tenants[slot];

                tenant->catch_up_failed = false;
                if (tenant->stocker && device_set_is_current(tenant->cache))
                        stocker_retry(tenant->stocker);
        }
        review(keeper);
}

/* Whatever this machine holds of a change, it has written itself. */
static void note_writes(struct working_set *working_set, const struct batch *batch) {
        for (struct reader reader = reader_of(batch->items); reader_more(&reader);) {
                struct batch_item item = read_batch_item(&reader);

                if (item.key.kind == RECORD_EXTENT && item.action != BATCH_DELETE)
                        working_set_note_data(working_set, item.key.object, item.key.position,
                                              item.action == BATCH_PUT ? item.key.position : item.last);
        }
}

void keeper_note_rename(struct keeper *keeper) {
        keeper->has_renames = true;
}

void keeper_follow_renames(struct keeper *keeper) {
        if (!keeper->has_renames)
                return;

        keeper->has_renames = false;
        for (size_t slot = SLOT_LOCAL; slot < keeper->devices->count; slot++)
                if (keeper->tenants[slot].stocker)
                        stocker_follow_rules(keeper->tenants[slot].stocker);
}

void keeper_note_batch(struct keeper *keeper, const struct batch *batch) {
        struct journal *journal = view_of(keeper)->journal;

        if (!batch) {
                forget_uses(keeper);
                if (journal_settled_commit(journal) == 0 && journal_retired_sequence(journal) == 0)
                        cache_disregard_losses(keeper->devices->slots[SLOT_LOCAL].device);
        }
        for (size_t slot = SLOT_LOCAL; slot < keeper->devices->count; slot++) {
                struct tenant *tenant = &keeper->tenants[slot];

                if (!tenant->stocker || !tenant->was_current)
                        continue;
                if (!batch)
                        stocker_restart(tenant->stocker);
                else
                        stocker_note_batch(tenant->stocker, batch);
                if (batch && slot != SLOT_LOCAL && tenant->cache->takes_fills)
                        note_writes(tenant->working_set, batch);
        }
        if (keeper->devices->count > SLOT_LOCAL + 1)
                review(keeper);
}

void keeper_note_use(struct keeper *keeper, struct object_id object) {
        for (size_t slot = SLOT_LOCAL; keeper->devices->sources.count > 1 && slot < keeper->devices->count; slot++) {
                struct tenant *tenant = &keeper->tenants[slot];

                if (tenant->stocker && (slot == SLOT_LOCAL || tenant->cache->takes_fills))
                        working_set_note_use(tenant->working_set, object);
        }
}

static struct tenant *tenant_with(struct keeper *keeper, const struct attachment *cache) {
        return &keeper->tenants[cache - keeper->devices->slots];
}

static void on_written(void *context, struct attachment *cache, int result) {
        struct tenant *tenant = tenant_with(context, cache);

        if (tenant->stocker)
                stocker_note_written(tenant->stocker, result < 0 ? result : cache_condition(cache->device).write_error);
        if (cache == &cache->set->slots[SLOT_LOCAL])
                device_gauges_note_home_awake(tenant->keeper->options.gauges);
        on_progress(tenant);
}

static void on_missed(void *context, struct attachment *cache, struct object_id file, uint64_t offset) {
        working_set_note_data(tenant_with(context, cache)->working_set, file, offset, offset);
}

struct keeper *keeper_new(const struct keeper_options *options) {
        static const struct device_set_observer observer = { on_written, on_missed };
        struct keeper *keeper = NEW(struct keeper);

        *keeper = (struct keeper){ *options, options->callbacks->view->devices };
        timer_init(&keeper->review, options->site.loop, on_review, keeper);
        keeper->devices->observer = &observer;
        keeper->devices->context = keeper;

        struct tenant *local =
                house(keeper, roster_at(options->roster, SLOT_LOCAL), &keeper->devices->slots[SLOT_LOCAL]);
        take_on(local);
        local->was_current = true;
        write_queue_set_delay(local->cache->queue, local->entry->charter.delay);
        return keeper;
}

void keeper_start(struct keeper *keeper) {
        struct cache_site site = keeper->options.site;
        struct roster_entry *entry;
        struct device *device;

        for (size_t i = SLOT_LOCAL + 1;
             (entry = roster_at(keeper->options.roster, i)) && keeper->devices->count < DEVICES_MAX; i++) {
                site.device = entry->id;
                if (entry->shown && cache_open_index(&site, &entry->charter, &device) >= 0)
                        house(keeper, entry, device_set_add(keeper->devices, device));
        }
        stocker_restart(keeper->tenants[SLOT_LOCAL].stocker);
        review(keeper);
}

void keeper_stop(struct keeper *keeper) {
        keeper->stopped = true;
        keeper->devices->observer = NULL;
        timer_stop(&keeper->review);
        for (struct tenant *tenant = keeper->tenants; tenant < &keeper->tenants[DEVICES_MAX]; tenant++) {
                drop_catch_up(tenant);
                if (tenant->stocker)
                        lay_off(tenant);
                free(tenant->trouble);
        }
        close_idle_leavers(keeper);
}

void keeper_free(struct keeper *keeper) {
        free(keeper->leavers.items);
        free(keeper);
}
