/* Takes back what clients hold of the commits that a restored server has lost, by the rules of docs/conflicts.md. The
 * same relic may come any number of times, from any client, whole or in parts. */
#pragma once

#include "server/relics.h"

struct reinstatement {
        struct draft *draft;
        uint64_t fork; /* the client has seen every commit up to this one */
        uint64_t rank; /* its cursor's number among the lost commits */
};

void reinstate_relic(const struct reinstatement *reinstatement, const struct relic *relic);
