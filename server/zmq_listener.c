/* ZeroMQ hides connections, and the server needs them. Three facts bring them back:
 *
 * - each handshake gets the next peer id, which comes back in the pass of every message;
 * - a message names the descriptor that it came from;
 * - the monitor reports a descriptor's end before ZeroMQ closes it, or frees its routing id for another connection.
 *
 * So whenever a descriptor ends, every id given out until then is over as far as that descriptor goes; and after the
 * monitor has been read, a peer that is not over still has its descriptor and its routing id. */
#include "server/zmq_listener.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uthash.h>

#include "common/log.h"
#include "server/zmq_gate.h"
#include "server/zmq_port.h"

/* Option 93, which ZeroMQ 4.3 honours but declares only among its drafts. */
#define OPTION_ENFORCE_ZAP_DOMAIN 93

#define WAITING_MESSAGES_MAX 16
#define HANDSHAKE_MILLISECONDS 20000
/* Longer than two of a client's pings, so that only a machine that has vanished is ever probed. */
#define KEEPALIVE_IDLE_SECONDS (11 * 60)
#define KEEPALIVE_INTERVAL_SECONDS 30
#define KEEPALIVE_PROBES 4
/* How long the last messages to a dropped peer have to leave. */
#define FAREWELL (250 * MILLISECOND)

struct peer {
        struct zmq_listener *listener;
        struct peer_id id;
        int fd;         /* ZeroMQ's; -1 once the connection has ended */
        bool known;     /* the handler has heard of it, and has not dropped it */
        bool dismissed; /* nothing passes either way, and the connection is about to be ended */
        struct payload *routing_id;
        atomic_size_t *backlog; /* 1 for the peer, and the memory of each parcel; freed when it reaches 0 */
        struct timer farewell;
        UT_hash_handle hh;
        STAILQ_ENTRY(peer) in_gone;
};

/* A message on its way to a peer, until ZeroMQ's thread has encrypted it. */
struct parcel {
        struct payload *message;
        atomic_size_t *backlog;
};

struct descriptor {
        uint64_t last_ended_id;
        struct peer *peer;
};

struct zmq_listener {
        struct listener interface;
        struct zmq_hub hub;
        struct zmq_gate gate;
        struct zmq_channel router, monitor;
        uint16_t port;

        const struct listener_handler *handler;
        void *context;

        uint64_t last_id;
        struct peer *peers;                   /* by id: those that have sent something, until they are freed */
        ARRAY(struct descriptor) descriptors; /* by number */
        STAILQ_HEAD(, peer) gone;             /* to be reported and freed */
};

static struct zmq_listener *listener_of(const struct listener *interface) {
        return CONTAINER_OF(interface, struct zmq_listener, interface);
}

static struct descriptor *descriptor_at(struct zmq_listener *listener, int fd) {
        while (listener->descriptors.count <= (size_t) fd)
                ARRAY_APPEND(&listener->descriptors, (struct descriptor){ 0 });
        return &listener->descriptors.items[fd];
}

static struct peer *peer_find(struct zmq_listener *listener, struct peer_id id) {
        struct peer *peer;

        HASH_FIND(hh, listener->peers, &id, sizeof(id), peer);
        return peer;
}

static bool peer_is_connected(const struct peer *peer) {
        return peer->fd >= 0;
}

static void backlog_release(atomic_size_t *backlog, size_t amount) {
        if (atomic_fetch_sub(backlog, amount) == amount)
                free(backlog);
}

static void peer_free(struct peer *peer) {
        HASH_DEL(peer->listener->peers, peer);
        timer_stop(&peer->farewell);
        payload_unref(peer->routing_id);
        backlog_release(peer->backlog, 1);
        free(peer);
}

/* Calls no handler and frees no peer, so it is safe anywhere. */
static void note_ended_connections(struct zmq_listener *listener) {
        struct zmq_event event;

        while (zmq_monitor_receive(&listener->monitor, &event)) {
                struct descriptor *descriptor = descriptor_at(listener, event.value);
                struct peer *peer = TAKE(descriptor->peer);

                descriptor->last_ended_id = listener->last_id;
                if (peer) {
                        peer->fd = -1;
                        STAILQ_INSERT_TAIL(&listener->gone, peer, in_gone);
                        zmq_channel_wake(&listener->router);
                }
        }
}

static void report_gone(struct zmq_listener *listener) {
        while (!STAILQ_EMPTY(&listener->gone)) {
                struct peer *peer = STAILQ_FIRST(&listener->gone);
                struct peer_id id = peer->id;
                bool known = peer->known;

                STAILQ_REMOVE_HEAD(&listener->gone, in_gone);
                peer_free(peer);
                if (known)
                        listener->handler->gone(listener->context, id);
        }
}

/* ZeroMQ has no call to end one connection, and may close the descriptor at any moment. A duplicate that was made
 * before the monitor showed no end is certainly of this peer's socket. */
static void on_farewell(void *context) {
        struct peer *peer = context;

        if (!peer_is_connected(peer))
                return;

        int fd = fcntl(peer->fd, F_DUPFD_CLOEXEC, 0);
        if (fd < 0) {
                timer_start(&peer->farewell, SECOND);
                return;
        }

        note_ended_connections(peer->listener);
        if (peer_is_connected(peer))
                shutdown(fd, SHUT_RDWR);
        close(fd);
}

static void peer_dismiss(struct peer *peer) {
        if (!peer->dismissed)
                timer_start(&peer->farewell, FAREWELL);
        peer->dismissed = true;
}

static struct peer *peer_new(struct zmq_listener *listener, struct peer_id id, int fd, struct bytes routing_id) {
        struct peer *peer = NEW(struct peer);

        peer->listener = listener;
        peer->id = id;
        peer->fd = fd;
        peer->routing_id = payload_copy(routing_id);
        peer->backlog = NEW(atomic_size_t);
        atomic_init(peer->backlog, 1);
        timer_init(&peer->farewell, event_loop_interface(listener->hub.events), on_farewell, peer);

        HASH_ADD(hh, listener->peers, id, sizeof(peer->id), peer);
        descriptor_at(listener, fd)->peer = peer;
        return peer;
}

static void take_message(struct zmq_listener *listener, zmq_msg_t *routing_id, zmq_msg_t *body, bool single) {
        int fd = zmq_msg_get(body, ZMQ_SRCFD);
        struct zmq_pass pass;

        if (fd < 0 || !zmq_pass_of(body, &pass) || pass.peer.value <= descriptor_at(listener, fd)->last_ended_id)
                return;

        struct peer *peer = peer_find(listener, pass.peer);
        if (!peer)
                peer = peer_new(listener, pass.peer, fd, zmq_frame_bytes(routing_id));
        if (!single || !listener->handler)
                peer_dismiss(peer);
        if (peer->dismissed)
                return;

        CLEANUP(payload_unref) struct payload *message = zmq_frame_take(body);
        peer->known = true;
        listener->handler->received(listener->context, pass.peer, &pass.key, message);
}

static void on_ready(void *context) {
        struct zmq_listener *listener = context;
        zmq_msg_t frames[2];

        note_ended_connections(listener);
        report_gone(listener);

        for (unsigned i = 0; i < ZMQ_CHANNEL_TURN; i++) {
                size_t count = zmq_channel_receive(&listener->router, frames, ELEMENTS(frames));
                if (count == 0)
                        return;

                take_message(listener, &frames[0], &frames[1], count == ELEMENTS(frames));
                zmq_frames_release(frames, ELEMENTS(frames));
        }
        zmq_channel_wake(&listener->router);
}

static enum admission judge(void *context, struct zmq_pass *pass) {
        struct zmq_listener *listener = context;

        if (!listener->handler)
                return ADMISSION_CLOSED;
        if (!listener->handler->admits(listener->context, &pass->key))
                return ADMISSION_DENIED;

        /* The end of this descriptor's previous connection must be noted before the new one has an id. */
        note_ended_connections(listener);
        pass->peer.value = ++listener->last_id;
        return ADMISSION_GRANTED;
}

static size_t parcel_memory(const struct parcel *parcel) {
        return sizeof(*parcel) + payload_bytes(parcel->message).size;
}

static void parcel_free(void *pointer) {
        struct parcel *parcel = pointer;

        backlog_release(parcel->backlog, parcel_memory(parcel));
        payload_unref(parcel->message);
        free(parcel);
}

static struct payload *parcel_new(struct peer *peer, struct payload *message) {
        struct parcel *parcel = NEW(struct parcel);

        *parcel = (struct parcel){ payload_ref(message), peer->backlog };
        atomic_fetch_add(peer->backlog, parcel_memory(parcel));
        return payload_wrap(payload_bytes(message), parcel_free, parcel);
}

static void listener_send(struct listener *interface, struct peer_id id, struct payload *message) {
        struct zmq_listener *listener = listener_of(interface);
        struct peer *peer = peer_find(listener, id);

        if (!peer || !peer_is_connected(peer) || peer->dismissed)
                return;
        if (zmq_channel_send_bytes(&listener->router, payload_bytes(peer->routing_id), true) < 0) {
                peer_dismiss(peer);
                return;
        }

        /* The first frame has chosen a connection, which is another's if the peer has just ended and its routing id
         * was claimed at once. A message cannot be taken back, so that one gets an empty one. */
        note_ended_connections(listener);
        CLEANUP(payload_unref)
        struct payload *body = peer_is_connected(peer) ? parcel_new(peer, message) : payload_new(0);
        if (zmq_channel_send(&listener->router, body) < 0)
                peer_dismiss(peer);
}

static size_t listener_backlog(struct listener *interface, struct peer_id id) {
        struct peer *peer = peer_find(listener_of(interface), id);

        return peer ? atomic_load(peer->backlog) - 1 : 0;
}

static void peer_drop(struct peer *peer) {
        peer->known = false;
        peer_dismiss(peer);
}

static void listener_drop(struct listener *interface, struct peer_id id) {
        struct peer *peer = peer_find(listener_of(interface), id);

        if (peer)
                peer_drop(peer);
}

static void listener_serve(struct listener *interface, const struct listener_handler *handler, void *context) {
        struct zmq_listener *listener = listener_of(interface);

        for (struct peer *peer = listener->peers; peer; peer = peer->hh.next)
                peer_drop(peer);
        listener->handler = handler;
        listener->context = context;
}

static int open_router(struct zmq_listener *listener, const struct secret_key *key) {
        static const struct zmq_setting settings[] = {
                { ZMQ_CURVE_SERVER, 1 },
                { OPTION_ENFORCE_ZAP_DOMAIN, 1 },
                { ZMQ_ROUTER_MANDATORY, 1 },
                { ZMQ_HANDSHAKE_IVL, HANDSHAKE_MILLISECONDS },
                { ZMQ_TCP_KEEPALIVE, 1 },
                { ZMQ_TCP_KEEPALIVE_IDLE, KEEPALIVE_IDLE_SECONDS },
                { ZMQ_TCP_KEEPALIVE_INTVL, KEEPALIVE_INTERVAL_SECONDS },
                { ZMQ_TCP_KEEPALIVE_CNT, KEEPALIVE_PROBES },
        };
        struct zmq_channel *router = &listener->router;

        int r = zmq_channel_open(router, &listener->hub, ZMQ_ROUTER, on_ready, listener);
        if (r < 0)
                return r;
        r = zmq_channel_configure(router, settings, ELEMENTS(settings));
        if (r < 0)
                return r;
        r = zmq_channel_set_bytes(router, ZMQ_CURVE_SECRETKEY, bytes_of(key->bytes, sizeof(key->bytes)));
        if (r < 0)
                return r;
        r = zmq_channel_set_bytes(router, ZMQ_ZAP_DOMAIN, bytes_of_string(ZMQ_GATE_DOMAIN));
        if (r < 0)
                return r;
        r = zmq_channel_limit_input(router, WAITING_MESSAGES_MAX);
        if (r < 0)
                return r;
        return zmq_monitor_open(&listener->monitor, &listener->hub, router, ZMQ_EVENT_DISCONNECTED);
}

static int open_sockets(struct zmq_listener *listener, const struct zmq_listener_options *options) {
        int r = zmq_hub_open(&listener->hub, options->events);
        if (r < 0)
                return r;

        listener->gate = (struct zmq_gate){ .judge = judge, .context = listener };
        r = zmq_gate_open(&listener->gate, &listener->hub);
        return r < 0 ? r : open_router(listener, &options->server_key);
}

int zmq_listener_new(const struct zmq_listener_options *options, struct listener **ret) {
        static const struct listener_operations operations = {
                .serve = listener_serve,
                .send = listener_send,
                .backlog = listener_backlog,
                .drop = listener_drop,
        };
        struct zmq_listener *listener = NEW(struct zmq_listener);
        CLEANUP(zmq_listener_free) struct listener *interface = &listener->interface;

        interface->operations = &operations;
        STAILQ_INIT(&listener->gone);

        int r = open_sockets(listener, options);
        if (r < 0)
                return log_error(r, "cannot start ZeroMQ with CURVE");
        r = zmq_port_bind(&listener->router, &options->address);
        if (r < 0)
                return r;

        listener->port = (uint16_t) r;
        *ret = TAKE(interface);
        return 0;
}

void zmq_listener_free(struct listener *interface) {
        if (!interface)
                return;

        struct zmq_listener *listener = listener_of(interface);
        struct peer *peer, *next;

        zmq_channel_close(&listener->router);
        zmq_channel_close(&listener->monitor);
        zmq_channel_close(&listener->gate.channel);
        zmq_hub_close(&listener->hub);

        HASH_ITER (hh, listener->peers, peer, next)
                peer_free(peer);
        free(listener->descriptors.items);
        free(listener);
}

uint16_t zmq_listener_port(const struct listener *interface) {
        return listener_of(interface)->port;
}
