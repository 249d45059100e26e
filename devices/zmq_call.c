#include "devices/zmq_call.h"

#include <errno.h>
#include <limits.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/socket.h>

#define WAITING_MESSAGES_MAX 64
#define ZAP_STATUS_DENIED 400
#define ROUTING_ID_SIZE 16

#define EVENTS                                                                                                         \
        (ZMQ_EVENT_CONNECTED | ZMQ_EVENT_CONNECT_RETRIED | ZMQ_EVENT_HANDSHAKE_SUCCEEDED |                             \
         ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_DISCONNECTED)

static int identify(struct zmq_call *call, struct loop *loop, const struct zmq_call_keys *keys) {
        uint8_t routing_id[ROUTING_ID_SIZE];

        /* Nobody can claim an id first that nobody can guess. Those that start with a zero are ZeroMQ's own. */
        loop_random(loop, routing_id, sizeof(routing_id));
        routing_id[0] |= 1;

        const struct {
                int option;
                struct bytes value;
        } settings[] = {
                { ZMQ_ROUTING_ID, bytes_of(routing_id, sizeof(routing_id)) },
                { ZMQ_CURVE_SERVERKEY, bytes_of(keys->server.bytes, sizeof(keys->server.bytes)) },
                { ZMQ_CURVE_PUBLICKEY, bytes_of(keys->client.bytes, sizeof(keys->client.bytes)) },
                { ZMQ_CURVE_SECRETKEY, bytes_of(keys->secret.bytes, sizeof(keys->secret.bytes)) },
        };
        for (size_t i = 0; i < ELEMENTS(settings); i++) {
                int r = zmq_channel_set_bytes(&call->socket, settings[i].option, settings[i].value);
                if (r < 0)
                        return r;
        }
        return 0;
}

static int start(struct zmq_call *call, struct zmq_hub *hub, const struct zmq_call_keys *keys) {
        const struct zmq_setting settings[] = {
                { ZMQ_IPV6, strchr(call->address.host, ':') != NULL },
                /* The caller keeps the deadline. */
                { ZMQ_HANDSHAKE_IVL, 0 },
                /* Days, and the socket is closed at the first failure. With reconnecting switched off instead, ZeroMQ
                 * would drop the last messages of a connection that has ended, such as the reason for its end. */
                { ZMQ_RECONNECT_IVL, INT_MAX / 4 },
        };

        int r = zmq_channel_configure(&call->socket, settings, ELEMENTS(settings));
        if (r < 0)
                return r;
        r = zmq_channel_limit_input(&call->socket, WAITING_MESSAGES_MAX);
        if (r < 0)
                return r;
        r = identify(call, event_loop_interface(hub->events), keys);
        if (r < 0)
                return r;
        r = zmq_monitor_open(&call->monitor, hub, &call->socket, EVENTS);
        if (r < 0)
                return r;

        CLEANUP(free) char *endpoint = string_format("tcp://%s", address_format(&call->address).text);
        return zmq_channel_connect(&call->socket, endpoint);
}

struct zmq_call *zmq_call_new(struct zmq_hub *hub, const struct address *address, const struct zmq_call_keys *keys,
                              void (*ready)(void *context), void *context) {
        struct zmq_call *call = NEW(struct zmq_call);

        call->address = *address;
        call->fd = -1;
        call->error = zmq_channel_open(&call->socket, hub, ZMQ_DEALER, ready, context);
        if (call->error == 0)
                call->error = start(call, hub, keys);
        if (call->error < 0)
                zmq_call_hang_up(call);
        return call;
}

void zmq_call_hang_up(struct zmq_call *call) {
        zmq_channel_close(&call->socket);
        zmq_channel_close(&call->monitor);
        call->fd = -1;
}

void zmq_call_free(struct zmq_call *call) {
        zmq_call_hang_up(call);
        free(call);
}

static void end(struct zmq_call *call, int error) {
        if (call->error == 0)
                call->error = error;
        call->fd = -1;
}

static void take_event(struct zmq_call *call, struct zmq_event event) {
        switch (event.kind) {
        case ZMQ_EVENT_CONNECTED:
                call->fd = event.value;
                break;
        case ZMQ_EVENT_HANDSHAKE_SUCCEEDED:
                call->established = true;
                break;
        case ZMQ_EVENT_HANDSHAKE_FAILED_AUTH:
                end(call, event.value == ZAP_STATUS_DENIED ? -EACCES : -ECONNREFUSED);
                break;
        case ZMQ_EVENT_DISCONNECTED:
                /* A server with another key just hangs up, as any other service would. */
                end(call, call->established ? -ECONNRESET : -EPROTO);
                break;
        default:
                /* ZeroMQ does not say why a connect failed. */
                end(call, -ECONNREFUSED);
        }
}

void zmq_call_update(struct zmq_call *call) {
        struct zmq_event event;
        int flags;

        if (!call->socket.socket)
                return;

        /* Nothing is received before the handshake has ended, but the socket's news must be taken all the same. */
        if (!call->established)
                zmq_getsockopt(call->socket.socket, ZMQ_EVENTS, &flags, &(size_t){ sizeof(flags) });
        while (zmq_monitor_receive(&call->monitor, &event))
                take_event(call, event);
}

void zmq_call_send(struct zmq_call *call, struct payload *message) {
        if (call->error == 0 && zmq_channel_send(&call->socket, message) < 0)
                end(call, -ECONNRESET);
}

struct payload *zmq_call_receive(struct zmq_call *call) {
        zmq_msg_t frame;

        size_t count = zmq_channel_receive(&call->socket, &frame, 1);
        if (count == 0)
                return NULL;

        struct payload *message = count == 1 ? zmq_frame_take(&frame) : NULL;
        zmq_frames_release(&frame, 1);
        if (!message)
                end(call, -EPROTO);
        return message;
}

/* ZeroMQ may have closed the descriptor a moment ago. Then the figure is wrong, but the call is about to end. */
uint64_t zmq_call_progress(struct zmq_call *call) {
        struct tcp_info info = { 0 };
        socklen_t size = sizeof(info);

        if (call->fd >= 0 && getsockopt(call->fd, IPPROTO_TCP, TCP_INFO, &info, &size) == 0)
                call->progress = MAX(call->progress, info.tcpi_bytes_received + info.tcpi_bytes_acked);
        return call->progress;
}
