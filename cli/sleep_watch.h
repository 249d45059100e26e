/* Hears from logind that the machine is about to sleep, and holds that up for a moment.
 *
 * A suspend freezes the daemon along with all programs, and fails if one of them is waiting for the daemon's answer. So
 * all waits must end first. With no logind, nothing happens. Loop thread only. */
#pragma once

#include "common/event_loop.h"

struct sleep_watch;

/* changed is called with true before each sleep, and with false after it. */
struct sleep_watch *sleep_watch_new(struct event_loop *events, void (*changed)(void *context, bool sleeping),
                                    void *context);
/* Accepts NULL. */
void sleep_watch_free(struct sleep_watch *watch);
