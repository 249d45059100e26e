/* Answers ZeroMQ's question, during each handshake, whether a key is admitted (ZAP, RFC 27). Private to the listener.
 *
 * The answer gives the connection a pass, which ZeroMQ attaches to each of its messages and which the far end can
 * neither see nor set. The pass, and not the routing id, says whom a message is from. */
#pragma once

#include "common/transport.h"
#include "common/zmq_channel.h"

#define ZMQ_GATE_DOMAIN "bluefs"

struct zmq_pass {
        struct peer_id peer;
        struct public_key key;
};

enum admission { ADMISSION_GRANTED, ADMISSION_DENIED, ADMISSION_CLOSED };

struct zmq_gate {
        struct zmq_channel channel;
        /* Given pass->key; sets pass->peer if it admits it. */
        enum admission (*judge)(void *context, struct zmq_pass *pass);
        void *context;
};

/* Before any other socket of the hub binds: with no gate, ZeroMQ admits every key. The caller has set judge and
 * context, and closes the channel. */
int zmq_gate_open(struct zmq_gate *gate, struct zmq_hub *hub);

/* The pass of the connection that a message's body came from; false if it has none. */
bool zmq_pass_of(const zmq_msg_t *body, struct zmq_pass *ret);
