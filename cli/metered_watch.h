/* Knows from NetworkManager whether the network is metered. It never polls, and never starts NetworkManager. Loop
 * thread only. */
#pragma once

#include <stdbool.h>

#include "common/event_loop.h"

struct metered_watch;

/* changed is called when the answer does. That is false until NetworkManager has spoken, and while none runs. */
struct metered_watch *metered_watch_new(struct event_loop *events, void (*changed)(void *context), void *context);
void metered_watch_free(struct metered_watch *watch);

bool metered_watch_is_metered(const struct metered_watch *watch);
