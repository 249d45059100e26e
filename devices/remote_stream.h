/* The ordered stream of metadata: pushed changes, fetches and barriers. Private to the remote device. */
#pragma once

#include <bsd/sys/queue.h>

#include "devices/remote_link.h"

struct stream_request;
TAILQ_HEAD(stream_requests, stream_request);

struct remote_stream {
        struct remote_link *link;
        const struct remote_handler *handler;
        void *context;
        struct cursor cursor; /* up to which the handler has been told of every change */
        struct stream_requests unsent, sent;
        size_t sent_count;
        bool has_mutes; /* the server may be leaving changes out */
};

void stream_init(struct remote_stream *stream, struct remote_link *link, const struct remote_options *options);

/* These only queue. */
void stream_add_fetch(struct remote_stream *stream, struct record_fetch *fetch);
void stream_add_barrier(struct remote_stream *stream, struct remote_barrier *barrier);
void stream_add_inquiry(struct remote_stream *stream, struct remote_inquiry *inquiry);

/* The link is up. */
void stream_send(struct remote_stream *stream);
/* Likewise. See remote_mute(). */
void stream_mute(struct remote_stream *stream, const struct mute_lists *lists);
/* Takes CHANGES, FILL, REACHED or ANSWER. -EBADMSG if it does not fit the stream. */
int stream_receive(struct remote_stream *stream, const struct message *message);
/* Ends all requests but those that their dones add. Returns whether there were any. */
bool stream_fail(struct remote_stream *stream, int error);
/* Ends the fetches and barriers that have not been sent, also those that their dones add. */
void stream_fail_ordered(struct remote_stream *stream, int error);
