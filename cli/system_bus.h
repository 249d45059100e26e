/* A connection to the system's message bus, served by the loop. Loop thread only. */
#pragma once

#include <systemd/sd-bus.h>

#include "common/event_loop.h"

/* Its owner sets lost and context, and zeroes the rest. */
struct system_bus {
        void (*lost)(void *context); /* it has been closed by then */
        void *context;
        sd_bus *bus; /* NULL while it is closed */
        struct watch *socket;
};

/* What is sent at once, or from a handler of a message, goes out by itself. It is to be closed either way. */
int system_bus_open(struct system_bus *bus, struct event_loop *events);
void system_bus_close(struct system_bus *bus);
