/* The seam for the network: private, authenticated connections that deliver whole messages in order, until they break.
 * The real ones are ZeroMQ with CURVE; the simulator has its own. Loop thread only. Nothing blocks, and no handler is
 * called from inside a call to the transport; a handler may call any of it. */
#pragma once

#include "common/crypto.h"

#define MESSAGE_SIZE_MAX (8 * MIB)

/* A client's end. */

struct connection {
        const struct connection_operations *operations;
};

struct connection_operations {
        /* Takes a reference. Queues without limit, also before the handshake has ended: the caller keeps a window. */
        void (*send)(struct connection *connection, struct payload *message);
        /* Bytes that have crossed the network either way, parts of messages included. Growth shows that a slow link
         * is alive. */
        uint64_t (*progress)(struct connection *connection);
        /* Drops what is queued, and frees it. No handler is called afterwards. */
        void (*close)(struct connection *connection);
};

struct connection_handler {
        void (*received)(void *context, struct payload *message);
        /* The last call; the owner still closes it. -EACCES: the server does not admit this key. -EPROTO: what answers
         * is another service, or a server with another key. -ENXIO: the name does not resolve. */
        void (*broken)(void *context, int error);
};

/* Knows one server's address and key, and this client's key. */
struct dialer {
        /* One attempt, with no retry and no deadline. */
        struct connection *(*dial)(struct dialer *dialer, const struct connection_handler *handler, void *context);
};

/* The server's end. */

/* One connection. Never used for another. */
struct peer_id {
        uint64_t value;
};

struct listener_handler {
        /* Asked during each handshake. */
        bool (*admits)(void *context, const struct public_key *key);
        /* key is proven, and the same for all of a peer's messages. */
        void (*received)(void *context, struct peer_id peer, const struct public_key *key, struct payload *message);
        /* A peer that had sent something is gone. Not called after drop. */
        void (*gone)(void *context, struct peer_id peer);
};

struct listener {
        const struct listener_operations *operations;
};

struct listener_operations {
        /* Nothing is admitted before this. A NULL handler stops all calls. */
        void (*serve)(struct listener *listener, const struct listener_handler *handler, void *context);
        /* Takes a reference. A peer that is gone is no error. Queues what the peer is slow to take: the caller keeps a
         * window, and watches backlog. */
        void (*send)(struct listener *listener, struct peer_id peer, struct payload *message);
        /* Bytes sent to a peer that still take this process's memory. */
        size_t (*backlog)(struct listener *listener, struct peer_id peer);
        /* Hears no more of a peer. What has been sent to it is still delivered if it can be at once. */
        void (*drop)(struct listener *listener, struct peer_id peer);
};
