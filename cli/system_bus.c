#include "cli/system_bus.h"

#include <poll.h>

static void on_ready(void *context) {
        struct system_bus *bus = context;
        int r;

        while ((r = sd_bus_process(bus->bus, NULL)) > 0)
                continue;
        if (r >= 0)
                r = sd_bus_get_events(bus->bus);
        if (r >= 0) {
                watch_set_interest(bus->socket, WATCH_READABLE | (r & POLLOUT ? WATCH_WRITABLE : 0));
                return;
        }
        system_bus_close(bus);
        bus->lost(bus->context);
}

int system_bus_open(struct system_bus *bus, struct event_loop *events) {
        int r = sd_bus_open_system(&bus->bus);
        if (r >= 0)
                r = event_loop_watch(events, sd_bus_get_fd(bus->bus), on_ready, bus, &bus->socket);
        if (r >= 0)
                watch_set_interest(bus->socket, WATCH_READABLE | WATCH_WRITABLE);
        return r;
}

void system_bus_close(struct system_bus *bus) {
        watch_free(TAKE(bus->socket));
        bus->bus = sd_bus_close_unref(bus->bus);
}
