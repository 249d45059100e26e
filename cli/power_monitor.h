/* All that the system tells of power, in the form that Wolverine takes. Loop thread only. */
#pragma once

#include "cli/choices.h"
#include "common/event_loop.h"
#include "daemon/wolverine.h"

struct power_monitor;

/* Home and server are borrowed for as long as it lasts; the server's address may change. */
struct power_monitor_options {
        struct event_loop *events;
        const char *home;
        const struct address *server;
        bool controls_wifi;
        /* The setting or the network's profile may be another now. Never called from inside power_monitor_new(). */
        void (*changed)(void *context);
        void *context;
};

struct power_monitor *power_monitor_new(const struct power_monitor_options *options);
/* After Wolverine is closed. Accepts NULL. */
void power_monitor_free(struct power_monitor *monitor);

/* The network or the server's address has changed, or the machine has slept. */
void power_monitor_recheck(struct power_monitor *monitor);

struct power_probes *power_monitor_probes(struct power_monitor *monitor);
/* What the user has chosen wins over what the system tells. */
struct power_setting power_monitor_setting(const struct power_monitor *monitor, const struct choices *choices);
const char *power_monitor_network_profile(const struct power_monitor *monitor);
/* NULL if the system does not tell. */
const char *power_monitor_home_profile(const struct power_monitor *monitor);
