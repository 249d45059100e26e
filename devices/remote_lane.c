#include "devices/remote_lane.h"

#include <errno.h>

/* No less than what a transport adds to a message. */
#define ENVELOPE_SIZE 64

void lane_send(struct lane *lane, const struct message *message, size_t answers, bool in_doubt) {
        CLEANUP(payload_unref) struct payload *encoded = message_encode(message);

        /* A hung server's kernel, or a relay, still takes what it is sent. If that counted as life, a trickle of new
         * requests, or the very probes, would put the deadline off for ever. */
        if (in_doubt)
                lane->own_noise += payload_bytes(encoded).size + ENVELOPE_SIZE;

        lane->answers_due += answers;
        lane->connection->operations->send(lane->connection, encoded);
}

int lane_hear(struct lane *lane, enum message_type type) {
        lane->heard = true;
        lane->own_noise = 0;

        if (type == MESSAGE_CHANGES)
                return 0;
        if (lane->answers_due == 0)
                return -EBADMSG;
        lane->answers_due--;
        return 0;
}

bool lane_tick(struct lane *lane) {
        uint64_t progress = lane->connection->operations->progress(lane->connection);
        uint64_t growth = progress - MIN(lane->progress, progress), explained = MIN(growth, lane->own_noise);
        bool alive = lane->heard || growth > explained;

        lane->own_noise -= explained;
        lane->progress = progress;
        lane->heard = false;
        lane->silent_ticks = alive || lane->answers_due == 0 ? 0 : lane->silent_ticks + 1;
        return alive;
}

void lane_close(struct lane *lane) {
        if (lane->connection)
                lane->connection->operations->close(lane->connection);
        *lane = (struct lane){ 0 };
}
