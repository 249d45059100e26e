/* Knows whether the machine runs on its battery, from udev's power supplies. It never polls. Loop thread only. */
#pragma once

#include <stdbool.h>

#include "common/event_loop.h"

struct supply_watch;

/* changed is called when the answer does. A machine that shows no battery is on mains. */
struct supply_watch *supply_watch_new(struct event_loop *events, void (*changed)(void *context), void *context);
void supply_watch_free(struct supply_watch *watch);

bool supply_watch_is_on_battery(const struct supply_watch *watch);
/* For when an event may have been missed, as during a sleep. */
void supply_watch_recheck(struct supply_watch *watch);
