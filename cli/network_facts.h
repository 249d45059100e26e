/* Tells news from noise in what rtnetlink reports of links, addresses and routes. */
#pragma once

#include "common/bytes.h"

#define NETWORK_FACTS_MAX 256

struct network_fact {
        uint64_t subject; /* a checksum of what names the link, the address or the route */
        bool is_route, is_usable;
};

/* What has been reported so far. Starts zeroed. */
struct network_facts {
        struct network_fact known[NETWORK_FACTS_MAX];
        size_t count;
};

/* Whether a datagram from rtnetlink says that a way to another machine may have come or gone. A repeat, such as a
 * renewed lifetime, does not. */
bool network_facts_learn(struct network_facts *facts, struct bytes datagram);
