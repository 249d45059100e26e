/* Takes a TCP port for a ZeroMQ socket. Private to the listener.
 *
 * The sockets are made here and handed over, because ZeroMQ would take one address of a name, and hide why it failed.
 */
#pragma once

#include "common/address.h"
#include "common/zmq_channel.h"

/* Listens on every address of the host that this machine has, and returns the port. Logs why it failed; the errors are
 * those of zmq_listener_new(). */
int zmq_port_bind(struct zmq_channel *channel, const struct address *address);
