/* The remote device's two connections: it makes them, greets the server, watches them for silence, and makes them anew.
 * If either breaks, both are dropped. Where the link is slow, messages cross it compressed. Private to the remote
 * device. */
#pragma once

#include "devices/remote.h"

enum lane_name {
        LANE_CONTROL, /* the stream of changes, and whatever somebody waits for that is small */
        LANE_BULK,
        LANE_COUNT,
};

struct remote_link;

/* Never called from inside a call to the link. */
struct link_handler {
        struct cursor (*cursor)(void *context);
        void (*up)(void *context, enum resumption resumption, struct cursor cursor);
        /* A connection or an attempt has failed: no answer that was due will come. */
        void (*down)(void *context);
        /* Every message but the greetings and the link's own probes. It borrows from encoded. A negative result says
         * that it breaks the protocol, and takes the link down. */
        int (*received)(void *context, enum lane_name lane, const struct message *message, struct payload *encoded);
};

/* Uses the loop, the dialer and the volume of options. Feeds latencies to estimator. */
struct remote_link *link_new(const struct remote_options *options, struct estimator *estimator,
                             const struct link_handler *handler, void *context);
/* Hangs up for good, and calls no handler. */
void link_stop(struct remote_link *link);
void link_free(struct remote_link *link);

bool link_is_up(const struct remote_link *link);
/* Whether an attempt is under way that requests should wait for. */
bool link_is_awaited(const struct remote_link *link);
bool link_is_shut_out(const struct remote_link *link);
const char *link_trouble(const struct remote_link *link);
struct volume_space link_space(const struct remote_link *link);
/* The latest that was seen with nothing queued. */
usec_t link_round_trip(const struct remote_link *link);

void link_retry(struct remote_link *link);
/* As their namesakes in devices/remote.h. */
void link_set_offline(struct remote_link *link, bool offline);
bool link_is_offline(const struct remote_link *link);
void link_recheck(struct remote_link *link);
void link_reconnect(struct remote_link *link);

/* Only while it is up. answers is the number of messages that the server owes for this one. Unless that is 0, gives
 * message a request number, and returns it. */
uint64_t link_send(struct remote_link *link, enum lane_name lane, struct message *message, size_t answers);
/* While more waited to be sent, the server took elapsed to receive wire_size bytes, which stood for plain_size. */
void link_note_upload(struct remote_link *link, uint64_t wire_size, uint64_t plain_size, usec_t elapsed);
