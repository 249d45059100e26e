/* One of the two connections to the server, with what it is owed and how long it has been silent. Private to the link.
 */
#pragma once

#include "common/message.h"
#include "common/outbox.h"

struct lane {
        struct connection *connection; /* NULL while it is closed */
        struct outbox *outbox;
        bool welcomed;
        size_t answers_due;
        unsigned silent_ticks; /* in a row, while answers were due */

        bool heard;         /* since the last tick */
        bool in_doubt;      /* when it was last given a message */
        uint64_t progress;  /* at the last tick */
        uint64_t own_noise; /* progress to come that shows nothing */

        size_t downloads_due;  /* CHUNKs and FILLs */
        usec_t download_start; /* from when the next of them has had the link */
};

/* Takes over connection. */
void lane_open(struct lane *lane, struct connection *connection, struct worker *compressor);
/* answers is the number of messages that the server owes for it. in_doubt says that the server has already been
 * silent for a while: then the progress of this message is no sign of life. */
void lane_send(struct lane *lane, const struct message *message, size_t answers, bool in_doubt);
/* A message has arrived. -EBADMSG if it is an answer and none was due. */
int lane_hear(struct lane *lane, enum message_type type);

/* A request has been sent, of whose answers nothing can arrive before earliest. */
void lane_expect(struct lane *lane, enum message_type type, size_t answers, usec_t earliest);
/* Whether a message of this plain size says something about the link's rate. If so, gives the time that it took. */
bool lane_time_download(struct lane *lane, enum message_type type, size_t size, usec_t now, usec_t *ret);

/* Called at even intervals while any lane has answers due. Returns whether there was a sign of life since the last. */
bool lane_tick(struct lane *lane);
/* Accepts one that is closed. */
void lane_close(struct lane *lane);
