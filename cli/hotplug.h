/* Attaches devices when their media are mounted, and detaches them when those vanish. Only a mount that is new leads to
 * an attach, so a device that its user has detached stays so. Loop thread only. */
#pragma once

#include "common/event_loop.h"
#include "daemon/wolverine.h"

struct hotplug;

struct hotplug_options {
        struct event_loop *events;
        struct wolverine *wolverine;
        bool only_fixed; /* portable devices are left for their user to attach */
        /* Called once, never from inside hotplug_new(): when what was there at the start is attached, or has had a
         * second for that. */
        void (*settled)(void *context);
        void *context;
};

struct hotplug *hotplug_new(const struct hotplug_options *options);
/* Before Wolverine is closed. Accepts NULL. */
void hotplug_free(struct hotplug *hotplug);
