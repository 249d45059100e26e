/* How many bytes to keep under way in one direction. Enough to fill the link, and hardly more: what is beyond that only
 * stands in a queue, where a small request may have to wait behind it.
 *
 * If n bytes were under way when a message left, and its answer took t, then the link moves at least n / t. The window
 * follows that rate, times a span of two round trips and a little. */
#pragma once

#include <stddef.h>

#include "common/clock.h"

struct window {
        size_t size, size_max;
        size_t bytes, messages; /* under way */
};

/* What a window needs to know of a message when its answer comes. */
struct window_ticket {
        usec_t sent;
        size_t size;
        size_t under_way; /* when it left, itself included */
};

/* What is under way can exceed size_max by one message. */
struct window window_new(size_t size_max);

bool window_has_room(const struct window *window);
struct window_ticket window_enter(struct window *window, size_t size, usec_t now);
void window_leave(struct window *window, const struct window_ticket *ticket, usec_t now, usec_t round_trip);
