/* How long to wait before the next attempt to connect. */
#pragma once

#include "common/clock.h"

/* failures in a row, from 1, over an outage of this length. chance is any random number: it spreads out the clients of
 * a server that has come back. */
usec_t backoff_delay(unsigned failures, usec_t outage, bool shut_out, uint64_t chance);
