/* A ZeroMQ socket on the event loop. Loop thread only, and nothing blocks.
 *
 * ZeroMQ's descriptor does not say that a message waits, only that the socket has news from another thread, and any
 * call on the socket may swallow that news. So a channel's owner receives until nothing is left, or else asks to be
 * called again; and a send asks for that by itself. */
#pragma once

#include <zmq.h>

#include "common/bytes.h"
#include "common/event_loop.h"

/* How many messages an owner takes in one call, so that a busy socket leaves the loop to others. */
#define ZMQ_CHANNEL_TURN 32

/* What the channels of one dialer or one listener share: above all, the thread that does their I/O. */
struct zmq_hub {
        struct event_loop *events;
        void *context;
        uint64_t monitors_made;
};

int zmq_hub_open(struct zmq_hub *hub, struct event_loop *events);
/* Its channels must be closed. Their descriptors are closed when it returns. Accepts one that is zeroed. */
void zmq_hub_close(struct zmq_hub *hub);

struct zmq_channel {
        void *socket;
        struct watch *watch;
        struct timer again;
        void (*ready)(void *context);
        void *context;
};

/* ready is called when there may be something to receive. The queue of what is sent has no limit, since ZeroMQ has no
 * reliable way to say that one peer's has room again; closing drops it. Close the channel also after a failure. */
int zmq_channel_open(struct zmq_channel *channel, struct zmq_hub *hub, int type, void (*ready)(void *context),
                     void *context);
/* Safe inside ready. Accepts one that is zeroed, or closed. */
void zmq_channel_close(struct zmq_channel *channel);
/* Has ready called soon. */
void zmq_channel_wake(struct zmq_channel *channel);

struct zmq_setting {
        int option, value;
};

int zmq_channel_configure(struct zmq_channel *channel, const struct zmq_setting settings[], size_t count);
int zmq_channel_set_bytes(struct zmq_channel *channel, int option, struct bytes value);
/* Bounds the size of a frame by MESSAGE_SIZE_MAX, and the messages of one peer that wait to be received by count. */
int zmq_channel_limit_input(struct zmq_channel *channel, int count);
int zmq_channel_bind(struct zmq_channel *channel, const char *endpoint);
/* The host must be numeric: ZeroMQ would look a name up on its I/O thread. */
int zmq_channel_connect(struct zmq_channel *channel, const char *endpoint);

/* Sends a copy of a frame; with more, the next frame belongs to the same message. */
int zmq_channel_send_bytes(struct zmq_channel *channel, struct bytes frame, bool more);
/* Sends a message's last frame without copying it. Takes a reference, which another thread drops. */
int zmq_channel_send(struct zmq_channel *channel, struct payload *frame);

/* Takes one whole message, and returns the number of its frames: 0 if none waits. The first capacity of them go into
 * frames, all of which the caller releases unless the result is 0. */
size_t zmq_channel_receive(struct zmq_channel *channel, zmq_msg_t frames[], size_t capacity);
void zmq_frames_release(zmq_msg_t frames[], size_t capacity);
struct bytes zmq_frame_bytes(zmq_msg_t *frame);
/* Moves the frame's content into a payload, without copying it. */
struct payload *zmq_frame_take(zmq_msg_t *frame);

struct zmq_event {
        unsigned kind; /* ZMQ_EVENT_* */
        int value;
};

/* Opens a channel that hears the events in mask of subject, which has not yet bound or connected. It shares subject's
 * ready. Close subject first: its I/O thread would block on a monitor that nobody hears. */
int zmq_monitor_open(struct zmq_channel *monitor, struct zmq_hub *hub, struct zmq_channel *subject, int mask);
/* False if no event waits. */
bool zmq_monitor_receive(struct zmq_channel *monitor, struct zmq_event *ret);
