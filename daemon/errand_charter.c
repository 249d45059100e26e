/* Changing a device's settings and its affinity. */
#include <errno.h>

#include "common/units.h"
#include "daemon/affinity.h"
#include "daemon/errand.h"

static int check_written(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_flush(errand);
        if (r <= 0 || errand->result >= 0 || (r = errand_tenant(errand, &tenant)) < 0)
                return r;
        return errand_fail(errand, errand->result, "this holds only while the device stays attached, as %s",
                           tenant_trouble(tenant) ?: "writing to it has failed; see the log");
}

static int check_size(struct errand *errand, const struct tenant *tenant) {
        struct cache_condition condition = cache_condition(tenant->cache->device);
        uint64_t size = errand->order->size, pinned = cache_size_for_room(stocker_pinned_size(tenant->stocker));

        if (size < DEVICE_SIZE_MIN)
                return errand_fail(errand, -EINVAL, "a device needs a size of at least %s",
                                   size_format(DEVICE_SIZE_MIN).text);
        if (size > tenant->entry->charter.size && size > condition.reach)
                return errand_fail(errand, -EFBIG,
                                   "its disk has room for %s, which is less than the size %s; free some space, or give "
                                   "a smaller size",
                                   size_format(condition.reach).text, size_format(size).text);
        if (size < tenant->entry->charter.size && size < pinned)
                return errand_fail(errand, -ENOSPC,
                                   "its affinity takes %s, which is more than the size %s; remove some with 'bluefs "
                                   "affinity remove' first",
                                   size_format(pinned).text, size_format(size).text);
        return 0;
}

/* Those that every device has. */
static void take_settings(struct roster_entry *entry, const struct device_order *order) {
        if (order->delay) {
                entry->charter.delay = *order->delay;
                entry->delay_is_set = true;
        }
        if (order->profile) {
                free(entry->charter.profile);
                entry->charter.profile = string_format("%s", order->profile);
        }
        if (order->emulate)
                entry->emulates = *order->emulate;
}

static bool is_for_server(const struct errand *errand) {
        return roster_find_name(errand->parts->roster, errand->order->device) ==
               roster_at(errand->parts->roster, SLOT_SERVER);
}

static int set_server(struct errand *errand) {
        struct roster_entry *entry = roster_at(errand->parts->roster, SLOT_SERVER);

        if (errand->order->size != 0 || errand->order->policy != 0)
                return errand_fail(errand, -EINVAL,
                                   "the server has no size and no policy; set its delay, profile or emulate");

        take_settings(entry, errand->order);
        device_gauges_apply(errand->parts->gauges, SLOT_SERVER);
        uploader_set_delay(errand_uploader(errand), entry->charter.delay);
        return ERRAND_NEXT;
}

static int set(struct errand *errand) {
        const struct device_order *order = errand->order;
        struct tenant *tenant;

        if (order->delay && *order->delay > DEVICE_DELAY_MAX)
                return errand_fail(errand, -EINVAL, "a delay is at most %s", duration_format(DEVICE_DELAY_MAX).text);
        int r = errand_check_profile(errand, is_for_server(errand) ? PROFILE_NETWORK : PROFILE_STORAGE);
        if (r < 0 || is_for_server(errand))
                return r < 0 ? r : set_server(errand);

        r = errand_tenant(errand, &tenant);
        /* What has affinity may have grown or shrunk since it was last counted. */
        if (r >= 0 && order->size != 0 && order->size < tenant->entry->charter.size && errand_begins(errand))
                stocker_restart(tenant->stocker);
        if (r >= 0 && order->size != 0 && stocker_progress(tenant->stocker).counting && tenant_is_working(tenant))
                return 0;
        if (r >= 0 && order->size != 0)
                r = check_size(errand, tenant);
        if (r < 0)
                return r;

        struct charter *charter = &tenant->entry->charter;
        tenant->entry->size_is_set |= order->size != 0;
        charter->size = order->size ?: charter->size;
        charter->policy = order->policy ?: charter->policy;
        take_settings(tenant->entry, order);
        keeper_apply_charter(tenant);
        return ERRAND_NEXT;
}

/* Only a burst sees how much room its disk has, and the owner may have freed some since the last one. */
static int measure_room(struct errand *errand) {
        struct tenant *tenant =
                keeper_tenant_of(errand->keeper, roster_find_name(errand->parts->roster, errand->order->device));

        if (!tenant || errand->order->size == 0)
                return ERRAND_NEXT;
        if (!errand->begun)
                write_queue_force_when_due(tenant->cache->queue);
        return errand_flush(errand);
}

static int check_set(struct errand *errand) {
        return is_for_server(errand) ? ERRAND_NEXT : check_written(errand);
}

const errand_step steps_to_set[] = { measure_room, set, errand_save_roster, check_set, NULL };

static int check_attached(struct errand *errand) {
        struct tenant *tenant;

        return errand_tenant(errand, &tenant) ?: ERRAND_NEXT;
}

static int add_rule(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0 || affinity_covers_path(&tenant->entry->charter, errand->order->path))
                return r < 0 ? r : ERRAND_NEXT;
        if (tenant->entry->charter.rules.count >= AFFINITY_RULES_MAX)
                return errand_fail(errand, -E2BIG,
                                   "a device has affinity for at most %d paths; give it to a folder above some of them",
                                   AFFINITY_RULES_MAX);

        charter_add_rule(&tenant->entry->charter, errand->object, errand->order->path);
        errand->added_rule = true;
        keeper_apply_charter(tenant);
        return ERRAND_NEXT;
}

static int refuse_excess(struct errand *errand, struct tenant *tenant, uint64_t excess) {
        struct charter *charter = &tenant->entry->charter;

        for (size_t i = charter->rules.count; errand->added_rule && i-- > 0;)
                if (object_equal(charter->rules.items[i].object, errand->object)) {
                        charter_remove_rule(charter, i);
                        keeper_apply_charter(tenant);
                        roster_save(errand->parts->roster, NULL);
                }
        return errand_fail(errand, -ENOSPC,
                           "/%s does not fit on \"%s\": %s of room is missing; raise the size with 'bluefs device set "
                           "%s size=SIZE', or remove other affinity",
                           errand->order->path, charter->name, size_format(excess).text, charter->name);
}

/* As soon as it has been counted, so that nothing is fetched or evicted in vain. */
static int await_fit(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_await_stock(errand);
        if (r < 0 || errand_tenant(errand, &tenant) < 0)
                return r;

        uint64_t excess = stocker_shortfall(tenant->stocker).excess;
        return excess > 0 ? refuse_excess(errand, tenant, excess) : r;
}

/* Other devices get a change only once the server has it. */
static int send_first(struct errand *errand) {
        bool is_local = roster_find_name(errand->parts->roster, errand->order->device) ==
                        roster_at(errand->parts->roster, SLOT_LOCAL);

        return is_local ? ERRAND_NEXT : errand_sync(errand, SYNC_EXCHANGE_IF_POSSIBLE);
}

static int await_counted(struct errand *errand) {
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0 || (stocker_progress(tenant->stocker).counting && tenant_is_working(tenant)))
                return r;
        uint64_t excess = errand->added_rule ? stocker_shortfall(tenant->stocker).excess : 0;
        return excess > 0 ? refuse_excess(errand, tenant, excess) : ERRAND_NEXT;
}

/* What the device lacks may be of another rule, so this path is looked at by itself. */
static int check_whole(struct errand *errand) {
        const struct whereabouts *whereabouts = &errand->order->whereabouts;
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0)
                return r;
        struct shortfall shortfall = stocker_shortfall(tenant->stocker);
        if (!errand->begun && errand->sync_result >= 0 && shortfall_is_none(&shortfall))
                return ERRAND_NEXT;
        r = errand_survey(errand);
        if (r <= 0)
                return r;

        uint64_t held = 0;
        for (const struct holding *holding = whereabouts->holdings;
             holding < &whereabouts->holdings[whereabouts->count]; holding++)
                if (strcmp(holding->device, errand->order->device) == 0) {
                        if (holding->whole)
                                return ERRAND_NEXT;
                        held = holding->bytes;
                }
        return errand_fail(errand, -ENETDOWN, "/%s has affinity to \"%s\" now, but %s%s of it is missing there; %s",
                           errand->order->path, errand->order->device,
                           whereabouts->incomplete || held == whereabouts->bytes ? "more than " : "",
                           size_format(whereabouts->bytes - held).text,
                           device_set_reaches_server(tenant->cache->set)
                                   ? "'bluefs status' and the server's log say why"
                                   : "that is fetched when the server can be reached");
}

const errand_step steps_to_pin[] = { check_attached, errand_resolve_path, add_rule,    errand_save_roster,
                                     await_counted,  send_first,          await_fit,   check_written,
                                     await_fit,      check_written,       check_whole, NULL };

static int remove_rules(struct errand *errand) {
        struct bytes path = bytes_of_string(errand->order->path);
        struct tenant *tenant;

        int r = errand_tenant(errand, &tenant);
        if (r < 0)
                return r;

        struct charter *charter = &tenant->entry->charter;
        ARRAY_FOREACH (rule, &charter->rules)
                if (strcmp(rule->path, errand->order->path) != 0 && path_is_within(path, bytes_of_string(rule->path)))
                        return errand_fail(errand, -EINVAL,
                                           "/%s has its affinity to \"%s\" from the folder /%s; remove it there, and "
                                           "add it to what you want to keep",
                                           errand->order->path, charter->name, rule->path);

        size_t count = charter->rules.count;
        for (size_t i = count; i-- > 0;)
                if (path_is_within(bytes_of_string(charter->rules.items[i].path), path))
                        charter_remove_rule(charter, i);
        if (charter->rules.count == count)
                return errand_fail(errand, -ENOENT,
                                   "/%s has no affinity to \"%s\"; 'bluefs affinity list' shows what has",
                                   errand->order->path, charter->name);
        keeper_apply_charter(tenant);
        return ERRAND_NEXT;
}

const errand_step steps_to_unpin[] = { remove_rules, errand_save_roster, check_written, NULL };
