#include "devices/remote_lane.h"

#include <errno.h>

/* No less than what a transport adds to a message. */
#define ENVELOPE_SIZE 64
/* The time of an answer that is neither this large, nor one of so many, is mostly the server's. */
#define LARGE_DOWNLOAD_SIZE (32 * KIB)
#define QUEUED_DOWNLOADS 16

static void transmit(void *context, struct payload *encoded) {
        struct lane *lane = context;

        /* A hung server's kernel, or a relay, still takes what it is sent. If that counted as life, a trickle of new
         * requests, or the very probes, would put the deadline off for ever. */
        if (lane->in_doubt)
                lane->own_noise += payload_bytes(encoded).size + ENVELOPE_SIZE;
        lane->connection->operations->send(lane->connection, encoded);
}

void lane_open(struct lane *lane, struct connection *connection, struct worker *compressor) {
        *lane = (struct lane){ connection, outbox_new(compressor, transmit, lane) };
}

void lane_send(struct lane *lane, const struct message *message, size_t answers, bool in_doubt) {
        CLEANUP(payload_unref) struct payload *encoded = message_encode(message);

        lane->in_doubt = in_doubt;
        lane->answers_due += answers;
        outbox_add(lane->outbox, encoded);
}

int lane_hear(struct lane *lane, enum message_type type) {
        lane->heard = true;
        lane->in_doubt = false;
        lane->own_noise = 0;

        if (type == MESSAGE_CHANGES)
                return 0;
        if (lane->answers_due == 0)
                return -EBADMSG;
        lane->answers_due--;
        return 0;
}

void lane_expect(struct lane *lane, enum message_type type, size_t answers, usec_t earliest) {
        if (type != MESSAGE_GET && type != MESSAGE_FETCH && type != MESSAGE_CATCH_UP)
                return;
        if (lane->downloads_due == 0)
                lane->download_start = earliest;
        lane->downloads_due += answers;
}

bool lane_time_download(struct lane *lane, enum message_type type, size_t size, usec_t now, usec_t *ret) {
        if ((type != MESSAGE_CHUNK && type != MESSAGE_FILL) || lane->downloads_due == 0)
                return false;

        *ret = now - MIN(lane->download_start, now);
        lane->download_start = now;
        return lane->downloads_due-- >= QUEUED_DOWNLOADS || size >= LARGE_DOWNLOAD_SIZE;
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
        outbox_free(lane->outbox);
        if (lane->connection)
                lane->connection->operations->close(lane->connection);
        *lane = (struct lane){ 0 };
}
