#include "devices/remote_window.h"

#include "common/bytes.h"

#define WINDOW_SIZE_MIN ((size_t) (32 * KIB))
#define WINDOW_SIZE_FIRST ((size_t) (512 * KIB))
/* Covers a busy moment at either end. */
#define SLACK (100 * MILLISECOND)

struct window window_new(size_t size_max) {
        return (struct window){ .size = MIN(WINDOW_SIZE_FIRST, size_max), .size_max = size_max };
}

/* With one message at a time, the link would stand still for a round trip after each. */
bool window_has_room(const struct window *window) {
        return window->bytes < window->size || window->messages < 2;
}

struct window_ticket window_enter(struct window *window, size_t size, usec_t now) {
        window->bytes += size;
        window->messages++;
        return (struct window_ticket){ .sent = now, .size = size, .under_way = window->bytes };
}

void window_leave(struct window *window, const struct window_ticket *ticket, usec_t now, usec_t round_trip) {
        usec_t taken = MAX(now - ticket->sent, 1), span = 2 * round_trip + SLACK;
        uint64_t fitting = (uint64_t) ticket->under_way * span / taken, size = window->size;

        window->bytes -= ticket->size;
        window->messages--;

        /* A step of one message for each answer at most doubles the window in a round trip. A quick answer never
         * shrinks it: little under way says that the sender was idle, not that the link is slow. */
        if (fitting > size)
                size = MIN(fitting, size + ticket->size);
        else if (taken > span)
                size -= MIN(size - fitting, ticket->size);
        window->size = (size_t) MIN(MAX(size, WINDOW_SIZE_MIN), window->size_max);
}
