#include "cli/device_report.h"

#include "cli/json_bytes.h"
#include "cli/listing.h"
#include "cli/order_form.h"

static json_t *describe_kind(enum device_kind kind) {
        return json_string(kind == DEVICE_REMOTE ? "remote" : "cache");
}

static json_t *describe_progress(struct stock_progress progress) {
        if (!progress.busy)
                return json_null();
        return json_pack("{sb so so}", "counting", progress.counting, "wanted", count_for_json(progress.wanted),
                         "fetched", count_for_json(progress.fetched));
}

static json_t *describe_energy(double joules) {
        return count_for_json((uint64_t) (joules * MICROS));
}

static json_t *describe_profile(const struct known_device *known) {
        struct config_problem problem;
        struct profile profile;

        if (known->status.profile)
                return json_string(known->status.profile->name);
        return text_for_json(profile_choose(known->charter->profile, &profile, &problem) >= 0 ? profile.name : NULL);
}

static void add_power_fields(json_t *result, const struct known_device *known) {
        const struct device_status *device = &known->status;

        json_object_set_new(result, "profile", describe_profile(known));
        json_object_set_new(result, "emulate", json_boolean(known->emulates));
        json_object_set_new(result, "cost_us", count_for_json(device->cost));
        json_object_set_new(result, "reads", count_for_json(device->gauge.reads));
        json_object_set_new(result, "wakes", count_for_json(device->gauge.wakes));
        json_object_set_new(result, "energy_uj", describe_energy(device->gauge.energy));
}

static json_t *describe_device(const struct known_device *known) {
        const struct device_status *device = &known->status;
        const struct charter *charter = known->charter;
        json_t *result = json_object();

        json_object_set_new(result, "name", text_for_json(device->name));
        json_object_set_new(result, "kind", describe_kind(device->kind));
        json_object_set_new(result, "attached", json_boolean(device->attached));
        json_object_set_new(result, "size", count_for_json(device->size));
        json_object_set_new(result, "used", count_for_json(device->used));
        json_object_set_new(result, "queued_ops", count_for_json(device->queued_ops));
        json_object_set_new(result, "read_bytes", count_for_json(device->read_bytes));
        json_object_set_new(result, "written_bytes", count_for_json(device->written_bytes));
        json_object_set_new(result, "mode", text_for_json(device->attached ? device->gauge.mode : NULL));
        json_object_set_new(result, "latency_us", count_for_json(device->latency));
        json_object_set_new(result, "bytes_per_second", count_for_json(device->bytes_per_second));
        if (known->folder)
                listing_set_path(result, "folder", bytes_of_string(known->folder));
        else
                json_object_set_new(result, "folder", json_null());
        json_object_set_new(result, "portable", json_boolean(charter->portable));
        json_object_set_new(result, "policy",
                            device->kind == DEVICE_CACHE ? json_string(policy_name(charter->policy)) : json_null());
        json_object_set_new(result, "delay_us", count_for_json(charter->delay));

        json_object_set_new(result, "current", json_boolean(known->current));
        json_object_set_new(result, "fetching", describe_progress(known->progress));
        json_object_set_new(result, "trouble", text_for_json(known->trouble));
        add_power_fields(result, known);
        return result;
}

json_t *device_report_all(struct wolverine *wolverine) {
        size_t count;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(wolverine, &count);
        json_t *list = json_array();

        for (size_t i = 0; i < count; i++)
                json_array_append_new(list, describe_device(&devices[i]));
        return list;
}

json_t *device_report_rules(struct wolverine *wolverine) {
        size_t count;
        CLEANUP(free) struct known_device *devices = wolverine_list_devices(wolverine, &count);
        json_t *list = json_array();

        for (const struct known_device *known = devices; known < devices + count; known++)
                ARRAY_FOREACH (rule, &known->charter->rules) {
                        json_t *item =
                                json_pack("{ss sb}", "device", known->status.name, "attached", known->status.attached);

                        json_set_bytes(item, "path", bytes_of_string(rule->path));
                        json_array_append_new(list, item);
                }
        return list;
}

static json_t *describe_holding(const struct holding *holding) {
        return json_pack("{ss so sb sb sb so ss so so so so}", "name", holding->device, "kind",
                         describe_kind(holding->kind), "usable", holding->usable, "affinity", holding->pinned, "whole",
                         holding->whole, "bytes", count_for_json(holding->bytes), "mode", holding->mode, "predicted_us",
                         count_for_json(holding->predicted), "energy_uj", describe_energy(holding->energy), "cost_us",
                         count_for_json(holding->cost), "surcharge_us", count_for_json(holding->surcharge));
}

json_t *device_report_whereabouts(const struct whereabouts *whereabouts) {
        json_t *devices = json_array();

        for (size_t i = 0; i < whereabouts->count; i++)
                json_array_append_new(devices, describe_holding(&whereabouts->holdings[i]));
        return json_pack("{so so so so sb so so sb so}", "files", count_for_json(whereabouts->files), "bytes",
                         count_for_json(whereabouts->bytes), "unsent_bytes", count_for_json(whereabouts->unsent_bytes),
                         "journal_bytes", count_for_json(whereabouts->journal_bytes), "incomplete",
                         whereabouts->incomplete, "read_size", count_for_json(whereabouts->read_size), "knob",
                         count_for_json(whereabouts->knob), "metered", whereabouts->metered, "devices", devices);
}
