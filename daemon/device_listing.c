#include "daemon/device_listing.h"

#include "daemon/chunk_search.h"

struct device_status device_listing_status(struct view *view, size_t slot) {
        const struct attachment *attachment = &view->devices->slots[slot];
        struct device *device = attachment->device;
        struct device_usage usage = device->operations->usage(device);
        struct write_queue_counts counts = write_queue_counts(attachment->queue);
        usec_t latency = estimator_predict(&device->estimator, 0);
        struct priorities priorities = device_set_priorities(view->devices);
        struct device_prospect prospect = chunk_search_prospect(
                view->devices, slot, &(struct chunk_wish){ .size = TYPICAL_READ_SIZE, .first = true });
        uint64_t pending_bytes;

        /* Most of the server's queue waits in the journal, and the local cache gets what is written here from there. */
        if (slot == SLOT_SERVER)
                journal_pending(view->journal, &counts.records, &pending_bytes);
        if (slot == SLOT_LOCAL)
                counts.written_bytes += write_queue_counts(view->devices->slots[SLOT_SERVER].queue).written_bytes;

        return (struct device_status){
                .name = device->name,
                .kind = device->kind,
                .attached = device->kind == DEVICE_CACHE || remote_is_connected(device),
                .size = usage.size,
                .used = usage.used,
                .queued_ops = counts.records,
                .read_bytes = attachment->read_bytes,
                .written_bytes = counts.written_bytes,
                .latency = latency,
                .bytes_per_second = estimator_bytes_per_second(&device->estimator),
                .profile = gauge_profile(attachment->gauge),
                .gauge = gauge_reading(attachment->gauge),
                .cost = read_planner_cost(&priorities, &prospect),
        };
}

struct known_device *device_listing_all(struct keeper *keeper, size_t *ret_count) {
        const struct keeper_options *parts = keeper_options(keeper);
        struct view *view = parts->callbacks->view;
        ARRAY(struct known_device) list = {};
        const struct roster_entry *entry;

        for (size_t i = 0; (entry = roster_at(parts->roster, i)); i++) {
                struct known_device known = { { entry->charter.name, DEVICE_CACHE, .size = entry->charter.size,
                                                .used = entry->used },
                                              &entry->charter,
                                              i > SLOT_LOCAL ? entry->folder : NULL };
                struct tenant *tenant = keeper_tenant_of(keeper, entry);

                if (i == SLOT_SERVER) {
                        known.status = device_listing_status(view, SLOT_SERVER);
                        known.current = true;
                } else if (tenant) {
                        known.status = device_listing_status(view, tenant->cache - view->devices->slots);
                        known.trouble = tenant_trouble(tenant);
                        known.current = device_set_is_current(tenant->cache);
                        known.progress = stocker_progress(tenant->stocker);
                }
                known.emulates = entry->emulates;
                if (!entry->forgotten)
                        ARRAY_APPEND(&list, known);
        }
        *ret_count = list.count;
        return list.items;
}
