/* The link and the settings that a seed gives a client. Small limits bring spilling and eviction, which are rare in
 * life, into every other run. */
#pragma once

#include "tests/sim/sim.h"

/* The most that is picked in place of the usual value. */
struct circumstance_limits {
        usec_t round_trip;
        uint64_t queue_memory, cache_size;
};

/* Half of the time the usual value, and else one from low to high. */
uint64_t pick_setting(struct chance *chance, uint64_t usual, uint64_t low, uint64_t high);
/* For the client's next start. */
void pick_circumstances(struct sim *sim, struct chance *chance, enum machine client,
                        const struct circumstance_limits *limits);
