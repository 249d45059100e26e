/* Takes up what a command has changed in the home. The command does the writing, so that the loop waits for no sync. */
#include "cli/service.h"
#include "common/log.h"
#include "devices/zmq_dialer.h"

static void on_network_change(void *context) {
        struct service *service = context;

        log_line(LOG_LEVEL_DEBUG, 0, "the network has changed, or the machine has slept");
        remote_recheck(wolverine_server(service->wolverine));
        power_monitor_recheck(service->power);
}

void service_apply_power(void *context) {
        struct service *service = context;
        struct power_setting setting = power_monitor_setting(service->power, &service->choices);

        wolverine_set_power(service->wolverine, &setting);
        wolverine_set_network_profile(service->wolverine, power_monitor_network_profile(service->power));
}

void service_apply_choices(struct service *service) {
        service_apply_power(service);
        remote_set_offline(wolverine_server(service->wolverine), service->choices.offline || service->sleeping);
        if (service->choices.offline)
                network_watch_free(TAKE(service->network));
        else if (!service->network)
                service->network = network_watch_new(service->events, on_network_change, service);
}

static void follow_server(struct service *service, const struct membership *stored) {
        struct membership *known = &service->membership;
        bool moved = stored->address_count != known->address_count;

        for (size_t i = 0; i < stored->address_count && !moved; i++)
                moved = !address_equal(&stored->addresses[i], &known->addresses[i]);
        if (!moved)
                return;

        known->address_count = stored->address_count;
        memcpy(known->addresses, stored->addresses, sizeof(known->addresses));
        log_info("the server is now at %s", address_format(&known->addresses[0]).text);
        zmq_dialer_redirect(service->dialer, known->addresses, known->address_count);
        remote_reconnect(wolverine_server(service->wolverine));
}

void request_reload(void *context, struct control_call *call, const json_t *arguments) {
        struct service *service = context;
        struct membership stored;
        (void) arguments;

        int r = choices_load(service->home->path, &service->choices);
        if (r >= 0) {
                service_apply_choices(service);
                r = membership_require(service->home->path, &stored);
                if (r >= 0)
                        follow_server(service, &stored);
                /* The server may have moved, and the network is not watched while offline. */
                power_monitor_recheck(service->power);
        }
        if (r < 0) {
                control_call_fail(call, "the daemon cannot read its home (%s); see its log, and mount again",
                                  strerror(-r));
                return;
        }
        control_call_answer(call, json_object());
}
