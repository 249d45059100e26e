/* One TCP connection to one numeric address, on a ZeroMQ socket that is never used for another. Private to the dialer.
 */
#pragma once

#include "common/address.h"
#include "common/crypto.h"
#include "common/zmq_channel.h"

struct zmq_call_keys {
        struct public_key server, client;
        struct secret_key secret;
};

struct zmq_call {
        struct address address;
        struct zmq_channel socket, monitor;
        bool established; /* the handshake has succeeded; stays set */
        int error;        /* why it has ended, as struct connection_handler names it; 0 until then */
        int fd;           /* ZeroMQ's, while there is one; else -1 */
        uint64_t progress;
};

/* ready is called when there may be news. A failure to start shows in error. */
struct zmq_call *zmq_call_new(struct zmq_hub *hub, const struct address *address, const struct zmq_call_keys *keys,
                              void (*ready)(void *context), void *context);
void zmq_call_free(struct zmq_call *call);

/* Brings established and error up to date. */
void zmq_call_update(struct zmq_call *call);
/* Closes the sockets of a call that has failed or is not wanted; the rest stays readable. */
void zmq_call_hang_up(struct zmq_call *call);

/* These two need an established call. What arrived before it ended can still be received; NULL if nothing waits. */
void zmq_call_send(struct zmq_call *call, struct payload *message);
struct payload *zmq_call_receive(struct zmq_call *call);

/* The bytes that have arrived, and those that the far end has acknowledged. */
uint64_t zmq_call_progress(struct zmq_call *call);
