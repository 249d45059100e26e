/* Whether to look out for the next request for a moment, instead of going to sleep.
 *
 * A program that works through many files sends its next request some microseconds after each reply, and waking a
 * sleeping core costs several times that. Lingering is wasted on any other caller, and harmful on a busy machine, where
 * giving way can cost a whole time slice; so it is tried ever more rarely while it does not pay. */
#pragma once

#include "common/clock.h"

#define LINGER_TIME ((usec_t) 100)

/* Zeroed at first. */
struct lingering {
        unsigned penalty; /* how many chances the last disappointment cost */
        unsigned skips;   /* how many of those are left */
};

/* Asked once for each time that no request is waiting. */
bool lingering_is_due(struct lingering *lingering);
void lingering_note(struct lingering *lingering, bool found_request, usec_t elapsed);
