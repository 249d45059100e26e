/* One of the two connections to the server, with what it is owed and how long it has been silent. Private to the link.
 */
#pragma once

#include "common/message.h"

struct lane {
        struct connection *connection; /* NULL while it is closed */
        bool welcomed;
        size_t answers_due;
        unsigned silent_ticks; /* in a row, while answers were due */

        bool heard;         /* since the last tick */
        uint64_t progress;  /* at the last tick */
        uint64_t own_noise; /* progress to come that shows nothing */
};

/* answers is the number of messages that the server owes for it. in_doubt says that the server has already been
 * silent for a while: then the progress of this message is no sign of life. */
void lane_send(struct lane *lane, const struct message *message, size_t answers, bool in_doubt);
/* A message has arrived. -EBADMSG if it is an answer and none was due. */
int lane_hear(struct lane *lane, enum message_type type);
/* Called at even intervals while any lane has answers due. Returns whether there was a sign of life since the last. */
bool lane_tick(struct lane *lane);
/* Accepts one that is closed. */
void lane_close(struct lane *lane);
