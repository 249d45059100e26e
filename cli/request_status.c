#include <unistd.h>

#include "cli/service.h"
#include "common/units.h"

static json_t *count(uint64_t value) {
        return json_integer((json_int_t) MIN(value, INT64_MAX));
}

static json_t *describe_device(const struct device_status *device) {
        json_t *result = json_object();

        json_object_set_new(result, "name", text_for_json(device->name));
        json_object_set_new(result, "kind", json_string(device->kind == DEVICE_REMOTE ? "remote" : "cache"));
        json_object_set_new(result, "attached", json_boolean(device->attached));
        json_object_set_new(result, "size", count(device->size));
        json_object_set_new(result, "used", count(device->used));
        json_object_set_new(result, "queued_ops", count(device->queued_ops));
        json_object_set_new(result, "read_bytes", count(device->read_bytes));
        json_object_set_new(result, "written_bytes", count(device->written_bytes));
        json_object_set_new(result, "mode", device->attached ? json_string("active") : json_null());
        json_object_set_new(result, "latency_us", count(device->latency));
        json_object_set_new(result, "bytes_per_second", count(device->bytes_per_second));
        return result;
}

static json_t *why_work_waits(const struct service *service, const struct wolverine_status *status) {
        if (status->pending_ops == 0 && status->pending_bytes == 0)
                return json_null();
        if (status->trouble)
                return text_for_json(status->trouble);
        return json_sprintf("being sent, or gathered for up to %s first",
                            duration_format(service->settings.server_delay).text);
}

json_t *service_status(struct service *service) {
        const struct membership *membership = &service->membership;
        json_t *result = json_object(), *devices = json_array();
        struct wolverine_status status;

        wolverine_status(service->wolverine, &status);
        for (size_t i = 0; i < status.device_count; i++)
                json_array_append_new(devices, describe_device(&status.devices[i]));

        json_object_set_new(result, "pid", json_integer(getpid()));
        json_object_set_new(result, "mountpoint", text_for_json(service->is_stopping ? NULL : service->mountpoint));
        json_object_set_new(result, "home", text_for_json(service->home->path));
        json_object_set_new(result, "volume", text_for_json(membership->enrolment.volume_name));
        json_object_set_new(result, "client", text_for_json(membership->enrolment.client_name));
        json_object_set_new(result, "read_only", json_boolean(membership->enrolment.read_only));
        json_object_set_new(result, "server", text_for_json(address_format(&membership->addresses[0]).text));
        json_object_set_new(result, "listen",
                            service->server
                                    ? text_for_json(address_format(embedded_server_address(service->server)).text)
                                    : json_null());
        json_object_set_new(result, "connected", json_boolean(status.connected));
        json_object_set_new(result, "offline", json_boolean(status.offline));
        json_object_set_new(result, "damage", text_for_json(status.damage));
        json_object_set_new(result, "waiting", why_work_waits(service, &status));
        json_object_set_new(result, "trouble", text_for_json(status.trouble));
        json_object_set_new(result, "pending_ops", count(status.pending_ops));
        json_object_set_new(result, "pending_bytes", count(status.pending_bytes));
        json_object_set_new(result, "conflicts", count(status.conflicts));
        json_object_set_new(result, "devices", devices);
        return result;
}

void request_status(void *context, struct control_call *call, const json_t *arguments) {
        (void) arguments;
        control_call_answer(call, service_status(context));
}
