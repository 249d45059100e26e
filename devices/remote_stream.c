#include "devices/remote_stream.h"

#include <errno.h>

/* An answer can be large, and the server must hold all those that the link has not yet carried. */
#define REQUESTS_IN_FLIGHT_MAX 64

/* One of the three. */
struct stream_request {
        struct record_fetch *fetch;
        struct remote_barrier *barrier;
        struct remote_inquiry *inquiry;
        uint64_t number;
        TAILQ_ENTRY(stream_request) queue;
};

void stream_init(struct remote_stream *stream, struct remote_link *link, const struct remote_options *options) {
        *stream = (struct remote_stream){ .link = link, .handler = options->handler, .context = options->context };
        TAILQ_INIT(&stream->unsent);
        TAILQ_INIT(&stream->sent);
}

static struct stream_request *add_request(struct remote_stream *stream) {
        struct stream_request *request = NEW(struct stream_request);

        TAILQ_INSERT_TAIL(&stream->unsent, request, queue);
        return request;
}

void stream_add_fetch(struct remote_stream *stream, struct record_fetch *fetch) {
        add_request(stream)->fetch = fetch;
}

void stream_add_barrier(struct remote_stream *stream, struct remote_barrier *barrier) {
        add_request(stream)->barrier = barrier;
}

void stream_add_inquiry(struct remote_stream *stream, struct remote_inquiry *inquiry) {
        add_request(stream)->inquiry = inquiry;
}

static bool catches_up(const struct record_fetch *fetch) {
        return object_is_none(fetch->key.object);
}

void stream_send(struct remote_stream *stream) {
        while (!TAILQ_EMPTY(&stream->unsent) && stream->sent_count < REQUESTS_IN_FLIGHT_MAX) {
                struct stream_request *request = TAILQ_FIRST(&stream->unsent);
                struct message message = { .type = MESSAGE_BARRIER };

                if (request->fetch && catches_up(request->fetch))
                        message = (struct message){ .type = MESSAGE_CATCH_UP, .catch_up = { request->fetch->since } };
                else if (request->fetch)
                        message = (struct message){ .type = MESSAGE_FETCH, .fetch = request->fetch->key };
                if (request->inquiry)
                        message = (struct message){ .type = MESSAGE_ASK, .ask = { request->inquiry->body } };
                request->number = link_send(stream->link, LANE_CONTROL, &message, 1);

                TAILQ_REMOVE(&stream->unsent, request, queue);
                TAILQ_INSERT_TAIL(&stream->sent, request, queue);
                stream->sent_count++;
        }
}

void stream_mute(struct remote_stream *stream, const struct mute_lists *lists) {
        struct stream_request *request;

        TAILQ_FOREACH (request, &stream->sent, queue)
                if (request->fetch)
                        return;
        stream->has_mutes = true;
        link_send(stream->link, LANE_CONTROL,
                  &(struct message){ MESSAGE_MUTE, .mute = { stream->cursor.commit, *lists } }, 0);
}

/* The request is on no list any more. */
static void finish(struct stream_request *request, int result, const struct message *answer) {
        if (request->fetch)
                request->fetch->done(request->fetch, result, answer ? &answer->fill.batch : NULL);
        else if (request->inquiry && answer)
                request->inquiry->done(request->inquiry, result, answer->answer.verdict, answer->answer.body);
        else if (request->inquiry)
                request->inquiry->done(request->inquiry, result, VERDICT_FAILED, (struct bytes){ 0 });
        else
                request->barrier->done(request->barrier, result);
        free(request);
}

static int receive_changes(struct remote_stream *stream, const struct batch *batch) {
        if (!cursor_equal(batch->from, stream->cursor))
                return -EBADMSG;

        stream->cursor = batch->to;
        stream->handler->changed(stream->context, batch);
        link_send(stream->link, LANE_CONTROL, &(struct message){ .type = MESSAGE_HEARD }, 0);
        return 0;
}

static bool answers(const struct remote_stream *stream, const struct message *message,
                    const struct stream_request *request) {
        const struct batch *batch = &message->fill.batch;

        if (message->type != (request->fetch ? MESSAGE_FILL : request->inquiry ? MESSAGE_ANSWER : MESSAGE_REACHED))
                return false;
        if (!request->fetch || message->fill.verdict != VERDICT_OK)
                return true;
        if (catches_up(request->fetch))
                return cursor_equal(batch->to, stream->cursor)
                               ? batch->from.commit == 0 || cursor_equal(batch->from, request->fetch->since)
                               : cursor_equal(batch->from, request->fetch->since) &&
                                         batch->from.commit < batch->to.commit &&
                                         batch->to.commit < stream->cursor.commit;
        return cursor_equal(batch->from, stream->cursor) && cursor_equal(batch->to, stream->cursor) &&
               batch_covers(batch, &request->fetch->key);
}

int stream_receive(struct remote_stream *stream, const struct message *message) {
        struct stream_request *request;

        if (message->type == MESSAGE_CHANGES)
                return receive_changes(stream, &message->changes);

        TAILQ_FOREACH (request, &stream->sent, queue)
                if (request->number == message->request)
                        break;
        if (!request || !answers(stream, message, request))
                return -EBADMSG;

        TAILQ_REMOVE(&stream->sent, request, queue);
        stream->sent_count--;
        if (request->fetch && catches_up(request->fetch))
                stream->has_mutes = false;
        if (!request->fetch || message->fill.verdict == VERDICT_OK)
                finish(request, 0, message);
        else
                finish(request, message->fill.verdict == VERDICT_DAMAGED ? -EUCLEAN : -EIO, NULL);
        return 0;
}

bool stream_fail(struct remote_stream *stream, int error) {
        struct stream_requests failed = TAILQ_HEAD_INITIALIZER(failed);
        struct stream_request *request, *next;

        TAILQ_CONCAT(&failed, &stream->sent, queue);
        TAILQ_CONCAT(&failed, &stream->unsent, queue);
        stream->sent_count = 0;
        stream->has_mutes = false;

        bool any = !TAILQ_EMPTY(&failed);
        TAILQ_FOREACH_SAFE (request, &failed, queue, next)
                finish(request, error, NULL);
        return any;
}

void stream_fail_ordered(struct remote_stream *stream, int error) {
        struct stream_requests inquiries = TAILQ_HEAD_INITIALIZER(inquiries);
        struct stream_request *request;

        while ((request = TAILQ_FIRST(&stream->unsent))) {
                TAILQ_REMOVE(&stream->unsent, request, queue);
                if (request->inquiry)
                        TAILQ_INSERT_TAIL(&inquiries, request, queue);
                else
                        finish(request, error, NULL);
        }
        TAILQ_CONCAT(&stream->unsent, &inquiries, queue);
}
