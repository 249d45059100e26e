#include <unistd.h>

#include "cli/device_report.h"
#include "cli/service.h"
#include "common/units.h"

static json_t *why_work_waits(const struct wolverine_status *status) {
        if (status->pending_ops == 0 && status->pending_bytes == 0)
                return json_null();
        if (status->trouble)
                return text_for_json(status->trouble);
        return json_sprintf("being sent, or gathered for up to %s first", duration_format(status->server_delay).text);
}

static json_t *describe_power(const struct choices *choices, const struct wolverine_status *status) {
        return json_pack("{ss sb sb sb si so}", "source", status->power.on_battery ? "battery" : "mains",
                         "source_is_set", choices->on_battery != OVERRIDE_NONE, "metered", status->power.metered,
                         "metered_is_set", choices->metered != OVERRIDE_NONE, "knob", (int) status->power.knob,
                         "server_delay_us", count_for_json(status->server_delay));
}

json_t *service_status(struct service *service) {
        const struct membership *membership = &service->membership;
        json_t *result = json_object();
        struct wolverine_status status;

        wolverine_status(service->wolverine, &status);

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
        json_object_set_new(result, "waiting", why_work_waits(&status));
        json_object_set_new(result, "trouble", text_for_json(status.trouble));
        json_object_set_new(result, "pending_ops", count_for_json(status.pending_ops));
        json_object_set_new(result, "pending_bytes", count_for_json(status.pending_bytes));
        json_object_set_new(result, "conflicts", count_for_json(status.conflicts));
        json_object_set_new(result, "power", describe_power(&service->choices, &status));
        json_object_set_new(result, "devices", device_report_all(service->wolverine));
        return result;
}

void request_status(void *context, struct control_call *call, const json_t *arguments) {
        (void) arguments;
        control_call_answer(call, service_status(context));
}
