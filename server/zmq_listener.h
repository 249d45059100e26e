/* The server's real connections: ZeroMQ with CURVE, over TCP. Loop thread only. */
#pragma once

#include "common/address.h"
#include "common/event_loop.h"
#include "common/transport.h"

struct zmq_listener_options {
        struct event_loop *events; /* outlives the listener */
        struct address address;    /* "::" is every address, IPv4 ones included; "0.0.0.0" is every IPv4 address */
        struct secret_key server_key;
};

/* Starts a thread, so call it after any fork. May block to resolve a name. Each client takes two descriptors: the
 * caller raises its limit. Logs why it failed, with the remedy. -EADDRINUSE: the port is taken. -EADDRNOTAVAIL: the
 * address is not this machine's. -ENXIO: the name does not resolve. -EACCES: the port needs privileges. */
int zmq_listener_new(const struct zmq_listener_options *options, struct listener **ret);
/* Breaks every connection. The port is free when it returns. Not from inside a handler. Accepts NULL. */
void zmq_listener_free(struct listener *interface);
DEFINE_CLEANUP(struct listener *, zmq_listener_free)

/* The port that it has bound, which matters when it was asked for port 0. */
uint16_t zmq_listener_port(const struct listener *interface);
