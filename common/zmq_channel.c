#include "common/zmq_channel.h"

#include <errno.h>
#include <inttypes.h>

#include "common/transport.h"

/* What CURVE adds to a message, rounded up. */
#define ENVELOPE_SIZE 64

/* ZeroMQ's own error numbers lie far above the system's. */
static int last_error(void) {
        return errno > 0 && errno < ZMQ_HAUSNUMERO ? -errno : -EIO;
}

int zmq_hub_open(struct zmq_hub *hub, struct event_loop *events) {
        *hub = (struct zmq_hub){ .events = events, .context = zmq_ctx_new() };
        return hub->context ? 0 : last_error();
}

void zmq_hub_close(struct zmq_hub *hub) {
        while (hub->context && zmq_ctx_term(hub->context) < 0 && errno == EINTR)
                continue;
        hub->context = NULL;
}

static void on_ready(void *context) {
        struct zmq_channel *channel = context;

        timer_stop(&channel->again);
        channel->ready(channel->context);
}

int zmq_channel_open(struct zmq_channel *channel, struct zmq_hub *hub, int type, void (*ready)(void *context),
                     void *context) {
        static const struct zmq_setting settings[] = { { ZMQ_LINGER, 0 }, { ZMQ_SNDHWM, 0 } };
        int fd;
        size_t size = sizeof(fd);

        *channel = (struct zmq_channel){ .socket = zmq_socket(hub->context, type), .ready = ready, .context = context };
        if (!channel->socket)
                return last_error();
        timer_init(&channel->again, event_loop_interface(hub->events), on_ready, channel);

        int r = zmq_channel_configure(channel, settings, ELEMENTS(settings));
        if (r < 0)
                return r;
        if (zmq_getsockopt(channel->socket, ZMQ_FD, &fd, &size) < 0)
                return last_error();

        /* Binding and connecting may swallow news too. */
        zmq_channel_wake(channel);
        return event_loop_watch(hub->events, fd, on_ready, channel, &channel->watch);
}

void zmq_channel_close(struct zmq_channel *channel) {
        timer_stop(&channel->again);
        watch_free(TAKE(channel->watch));
        if (!channel->socket)
                return;

        /* Closing only starts the socket's end, and until that is complete it would still report to its monitor. */
        zmq_socket_monitor(channel->socket, NULL, 0);
        zmq_close(TAKE(channel->socket));
}

void zmq_channel_wake(struct zmq_channel *channel) {
        if (!timer_is_running(&channel->again))
                timer_start(&channel->again, 0);
}

int zmq_channel_set_bytes(struct zmq_channel *channel, int option, struct bytes value) {
        return zmq_setsockopt(channel->socket, option, value.data, value.size) < 0 ? last_error() : 0;
}

int zmq_channel_configure(struct zmq_channel *channel, const struct zmq_setting settings[], size_t count) {
        for (size_t i = 0; i < count; i++) {
                int r = zmq_channel_set_bytes(channel, settings[i].option, bytes_of(&settings[i].value, sizeof(int)));
                if (r < 0)
                        return r;
        }
        return 0;
}

int zmq_channel_limit_input(struct zmq_channel *channel, int count) {
        int64_t size = MESSAGE_SIZE_MAX + ENVELOPE_SIZE;

        int r = zmq_channel_set_bytes(channel, ZMQ_MAXMSGSIZE, bytes_of(&size, sizeof(size)));
        if (r < 0)
                return r;
        return zmq_channel_configure(channel, &(struct zmq_setting){ ZMQ_RCVHWM, count }, 1);
}

int zmq_channel_bind(struct zmq_channel *channel, const char *endpoint) {
        while (zmq_bind(channel->socket, endpoint) < 0)
                if (errno != EINTR)
                        return last_error();
        return 0;
}

int zmq_channel_connect(struct zmq_channel *channel, const char *endpoint) {
        while (zmq_connect(channel->socket, endpoint) < 0)
                if (errno != EINTR)
                        return last_error();
        return 0;
}

/* Takes over frame. */
static int send_frame(struct zmq_channel *channel, zmq_msg_t *frame, int flags) {
        int r;

        do
                r = zmq_msg_send(frame, channel->socket, flags | ZMQ_DONTWAIT) < 0 ? last_error() : 0;
        while (r == -EINTR);

        zmq_msg_close(frame);
        zmq_channel_wake(channel);
        return r;
}

int zmq_channel_send_bytes(struct zmq_channel *channel, struct bytes frame, bool more) {
        zmq_msg_t copy;

        /* Running out of memory ends the process, and half a message must not stay behind in the socket. */
        if (zmq_msg_init_size(&copy, frame.size) < 0)
                abort();
        if (frame.size > 0)
                memcpy(zmq_msg_data(&copy), frame.data, frame.size);
        return send_frame(channel, &copy, more ? ZMQ_SNDMORE : 0);
}

static void release_payload(__attribute__((unused)) void *data, void *payload) {
        payload_unref(payload);
}

int zmq_channel_send(struct zmq_channel *channel, struct payload *frame) {
        struct bytes bytes = payload_bytes(frame);
        zmq_msg_t shared;

        if (bytes.size == 0)
                return zmq_channel_send_bytes(channel, bytes, false);
        if (zmq_msg_init_data(&shared, (void *) bytes.data, bytes.size, release_payload, payload_ref(frame)) < 0)
                abort();
        return send_frame(channel, &shared, 0);
}

static bool receive_frame(struct zmq_channel *channel, zmq_msg_t *frame) {
        while (zmq_msg_recv(frame, channel->socket, ZMQ_DONTWAIT) < 0)
                if (errno != EINTR)
                        return false;
        return true;
}

size_t zmq_channel_receive(struct zmq_channel *channel, zmq_msg_t frames[], size_t capacity) {
        zmq_msg_t surplus;
        size_t count = 0;

        zmq_msg_init(&surplus);
        for (size_t i = 0; i < capacity; i++)
                zmq_msg_init(&frames[i]);

        for (bool more = true; more; count++) {
                zmq_msg_t *frame = count < capacity ? &frames[count] : &surplus;
                if (!receive_frame(channel, frame))
                        break;
                more = zmq_msg_more(frame);
        }
        zmq_msg_close(&surplus);
        return count;
}

void zmq_frames_release(zmq_msg_t frames[], size_t capacity) {
        for (size_t i = 0; i < capacity; i++)
                zmq_msg_close(&frames[i]);
}

struct bytes zmq_frame_bytes(zmq_msg_t *frame) {
        return bytes_of(zmq_msg_data(frame), zmq_msg_size(frame));
}

static void release_frame(void *frame) {
        zmq_msg_close(frame);
        free(frame);
}

struct payload *zmq_frame_take(zmq_msg_t *frame) {
        zmq_msg_t *kept = NEW(zmq_msg_t);

        zmq_msg_init(kept);
        zmq_msg_move(kept, frame);
        return payload_wrap(zmq_frame_bytes(kept), release_frame, kept);
}

int zmq_monitor_open(struct zmq_channel *monitor, struct zmq_hub *hub, struct zmq_channel *subject, int mask) {
        CLEANUP(free) char *endpoint = string_format("inproc://monitor-%" PRIu64, ++hub->monitors_made);

        int r = zmq_channel_open(monitor, hub, ZMQ_PAIR, subject->ready, subject->context);
        if (r < 0)
                return r;

        /* At a limit, the I/O thread would wait for the loop, and every connection with it. */
        r = zmq_channel_configure(monitor, &(struct zmq_setting){ ZMQ_RCVHWM, 0 }, 1);
        if (r < 0)
                return r;

        if (zmq_socket_monitor(subject->socket, endpoint, mask) < 0)
                return last_error();
        return zmq_channel_connect(monitor, endpoint);
}

bool zmq_monitor_receive(struct zmq_channel *monitor, struct zmq_event *ret) {
        zmq_msg_t frame;
        uint16_t kind;
        uint32_t value;

        if (zmq_channel_receive(monitor, &frame, 1) == 0)
                return false;

        /* Both are in the host's byte order. */
        struct reader reader = reader_of(zmq_frame_bytes(&frame));
        read_raw(&reader, &kind, sizeof(kind));
        read_raw(&reader, &value, sizeof(value));
        zmq_frames_release(&frame, 1);

        *ret = (struct zmq_event){ kind, (int) value };
        return true;
}
