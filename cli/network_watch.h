/* Notices that the machine's network has changed, that it has slept, or that its clock was set. It never polls. Loop
 * thread only. */
#pragma once

#include "common/event_loop.h"

struct network_watch;

/* changed is called once for a burst of events. What the system does not let it watch, it does without. */
struct network_watch *network_watch_new(struct event_loop *events, void (*changed)(void *context), void *context);
/* Accepts NULL. */
void network_watch_free(struct network_watch *watch);
