/* How long to wait before the next attempt to connect. */
#pragma once

#include "common/clock.h"

/* Zeroing it ends a run of failures. */
struct backoff {
        unsigned failures;
        usec_t first_failure;
};

/* Counts a failure, and returns the wait. chance is any random number: it spreads out the clients of a server that has
 * come back. */
usec_t backoff_after_failure(struct backoff *backoff, usec_t now, bool shut_out, uint64_t chance);
