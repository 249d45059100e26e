/* One server, and a link to it for each client, in virtual time. */
#pragma once

#include "common/transport.h"
#include "tests/sim/scheduler.h"

struct virtual_network;
struct virtual_link;

struct virtual_network *virtual_network_new(struct scheduler *scheduler);
/* With its links and their dialers. Fails the test if a client has not closed a connection. */
void virtual_network_free(struct virtual_network *network);
DEFINE_CLEANUP(struct virtual_network *, virtual_network_free)

/* While nothing is served on it, attempts fail with -ECONNREFUSED. It serves one server after another. */
struct listener *virtual_network_listener(struct virtual_network *network);
/* The server dies: its handler hears no more, and every connection breaks. Serving a NULL handler does the same. */
void virtual_network_reset(struct virtual_network *network);

/* At first it is up, with a round trip of 1 ms and 100 MiB a second each way. */
struct virtual_link *virtual_link_new(struct virtual_network *network);
/* Proves this key to the server. Lives as long as the network. */
struct dialer *virtual_link_dialer(struct virtual_link *link, const struct public_key *key);
/* A link's connections share its bandwidth evenly. */
void virtual_link_shape(struct virtual_link *link, usec_t round_trip, uint64_t bytes_per_second);

enum link_state {
        LINK_UP,
        LINK_CUT,     /* connections break, with what is under way; attempts fail with -ECONNREFUSED */
        LINK_STALLED, /* nothing arrives and nobody is told; all of it moves on when the state changes */
        LINK_DEAF,    /* what the server sends is swallowed; a connection that lost any breaks when the state changes */
};

void virtual_link_set_state(struct virtual_link *link, enum link_state state);

/* The client loses its connections, but the server is not told, and gets what was on the wire this much later: perhaps
 * after what the client has since sent on new ones. */
void virtual_link_strand(struct virtual_link *link, usec_t lateness);
/* The next message to reach the server does so twice. */
void virtual_link_repeat(struct virtual_link *link);

struct link_counters {
        uint64_t bytes_up, bytes_down; /* up is towards the server */
        uint64_t messages_up, messages_down;
        uint64_t compressed; /* of those messages */
        uint64_t dials;
};

struct link_counters virtual_link_counters(const struct virtual_link *link);

enum link_direction { LINK_TO_SERVER, LINK_TO_CLIENT };

/* Sees each message just before it is delivered, and may change the link's state, which then holds for that message.
 * It sees what a COMPRESSED holds in place of that. NULL for none. */
typedef void (*link_tap)(void *context, enum link_direction direction, struct bytes message);
void virtual_link_tap(struct virtual_link *link, link_tap tap, void *context);
