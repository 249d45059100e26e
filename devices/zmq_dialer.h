/* A client's real connections: ZeroMQ with CURVE, over TCP. Loop thread only. */
#pragma once

#include "common/address.h"
#include "common/event_loop.h"
#include "common/transport.h"

struct zmq_dialer_options {
        struct event_loop *events; /* outlives the dialer */
        /* Of one server; copied. Each attempt resolves them anew and tries all that they yield, a little apart,
         * starting with the one that answered last. */
        const struct address *addresses;
        size_t address_count;
        struct public_key server_key;
        struct secret_key client_key;
};

/* Starts a thread, so call it after any fork. Touches no network until it dials. Logs why it failed. */
int zmq_dialer_new(const struct zmq_dialer_options *options, struct dialer **ret);
/* Later connections go to these addresses, which are copied. */
void zmq_dialer_redirect(struct dialer *interface, const struct address *addresses, size_t count);
/* Its connections must be closed. Never waits for the network or a name server. Accepts NULL. */
void zmq_dialer_free(struct dialer *interface);
DEFINE_CLEANUP(struct dialer *, zmq_dialer_free)
