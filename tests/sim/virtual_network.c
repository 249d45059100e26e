#include "tests/sim/virtual_network.h"

#include <bsd/sys/queue.h>
#include <errno.h>

#include "common/compression.h"
#include "tests/support/test.h"

/* A large message crosses in segments of this duration, between which a link's other connections get their turns. */
#define SEGMENT_TIME (5 * MILLISECOND)
#define HANDSHAKE_ROUND_TRIPS 3

struct packet {
        struct payload *message; /* NULL for the end of the stream */
        usec_t arrival;
        TAILQ_ENTRY(packet) link;
};

TAILQ_HEAD(packet_queue, packet);

/* One direction of a connection. */
struct channel {
        struct virtual_connection *connection;
        enum link_direction direction;
        struct packet_queue queued, flying;
        size_t queued_bytes;
        size_t sent, segment; /* of the first that is queued */
        struct event segment_sent, arrived;
};

struct virtual_connection {
        struct connection interface;
        struct virtual_link *link;
        struct public_key key;
        struct peer_id peer;
        const struct connection_handler *handler; /* NULL once the client has closed it */
        void *context;
        struct channel channels[2];
        struct event handshake, client_notice, server_notice;
        int error; /* why it is broken */
        bool established, closed, swallowed, stranded;
        bool server_knows, server_done;
        uint64_t progress;
        TAILQ_ENTRY(virtual_connection) in_network;
};

struct virtual_dialer {
        struct dialer interface;
        struct virtual_link *link;
        struct public_key key;
};

struct virtual_link {
        struct virtual_network *network;
        enum link_state state;
        usec_t round_trip;
        uint64_t bytes_per_second;
        usec_t busy_until[2];
        struct link_counters counters;
        bool repeats;
        link_tap tap;
        void *tap_context;
        ARRAY(struct virtual_dialer *) dialers;
};

struct virtual_network {
        struct listener listener;
        struct scheduler *scheduler;
        const struct listener_handler *handler;
        void *context;
        uint64_t last_peer;
        TAILQ_HEAD(, virtual_connection) connections;
        ARRAY(struct virtual_link *) links;
};

static struct scheduler *scheduler_of(const struct virtual_connection *connection) {
        return connection->link->network->scheduler;
}

static usec_t one_way(const struct virtual_link *link) {
        return link->round_trip / 2 + chance_between(scheduler_chance(link->network->scheduler), 1, 50);
}

static void channel_schedule(struct channel *channel) {
        struct virtual_link *link = channel->connection->link;
        struct scheduler *scheduler = link->network->scheduler;
        struct packet *queued = TAILQ_FIRST(&channel->queued), *flying = TAILQ_FIRST(&channel->flying);
        usec_t now = scheduler_now(scheduler), *busy_until = &link->busy_until[channel->direction];

        if (!channel->connection->established || link->state == LINK_STALLED)
                return;

        if (flying && !channel->arrived.pending)
                scheduler_add(scheduler, &channel->arrived, MAX(flying->arrival, now) - now);
        if (queued && !channel->segment_sent.pending) {
                size_t left = queued->message ? payload_bytes(queued->message).size - channel->sent : 0;

                channel->segment = MIN(left, 1 + link->bytes_per_second * SEGMENT_TIME / SECOND);
                *busy_until = MAX(*busy_until, now) + channel->segment * SECOND / link->bytes_per_second;
                scheduler_add(scheduler, &channel->segment_sent, *busy_until - now);
        }
}

static void channel_send(struct channel *channel, struct payload *message) {
        if (message && payload_bytes(message).size > MESSAGE_SIZE_MAX)
                FAIL("a message of %zu bytes is too large to send", payload_bytes(message).size);
        if (channel->connection->error)
                return;

        struct packet *packet = NEW(struct packet);

        if (message) {
                packet->message = payload_ref(message);
                channel->queued_bytes += payload_bytes(message).size;
        }
        TAILQ_INSERT_TAIL(&channel->queued, packet, link);
        channel_schedule(channel);
}

static struct payload *queue_pop(struct packet_queue *queue) {
        CLEANUP(free) struct packet *packet = TAILQ_FIRST(queue);

        TAILQ_REMOVE(queue, packet, link);
        return packet->message;
}

static void channel_drop_queued(struct channel *channel) {
        while (!TAILQ_EMPTY(&channel->queued))
                payload_unref(queue_pop(&channel->queued));
        channel->queued_bytes = channel->sent = 0;
        scheduler_cancel(scheduler_of(channel->connection), &channel->segment_sent);
}

static void channel_clear(struct channel *channel) {
        channel_drop_queued(channel);
        while (!TAILQ_EMPTY(&channel->flying))
                payload_unref(queue_pop(&channel->flying));
        scheduler_cancel(scheduler_of(channel->connection), &channel->arrived);
}

static void connection_halt(struct virtual_connection *connection) {
        channel_clear(&connection->channels[LINK_TO_SERVER]);
        channel_clear(&connection->channels[LINK_TO_CLIENT]);
        scheduler_cancel(scheduler_of(connection), &connection->handshake);
}

static void connection_free(struct virtual_connection *connection) {
        connection_halt(connection);
        scheduler_cancel(scheduler_of(connection), &connection->client_notice);
        scheduler_cancel(scheduler_of(connection), &connection->server_notice);
        TAILQ_REMOVE(&connection->link->network->connections, connection, in_network);
        free(connection);
}

/* Both ends hear of it soon, each in its own time. */
static void connection_break(struct virtual_connection *connection, int error) {
        if (connection->error)
                return;
        connection->error = error;
        connection_halt(connection);
        scheduler_add(scheduler_of(connection), &connection->client_notice, one_way(connection->link));
        scheduler_add(scheduler_of(connection), &connection->server_notice, one_way(connection->link));
}

static void on_client_notice(struct event *event) {
        struct virtual_connection *connection = CONTAINER_OF(event, struct virtual_connection, client_notice);

        if (connection->handler && connection->link->state != LINK_STALLED)
                TAKE(connection->handler)
                        ->broken(connection->context, connection->error ? connection->error : -ECONNRESET);
}

static void on_server_notice(struct event *event) {
        struct virtual_connection *connection = CONTAINER_OF(event, struct virtual_connection, server_notice);
        struct virtual_network *network = connection->link->network;
        struct peer_id peer = connection->peer;
        bool tell = connection->server_knows && !connection->server_done;

        connection->server_done = true;
        if (connection->closed)
                connection_free(connection);
        if (tell)
                network->handler->gone(network->context, peer);
}

static void on_handshake(struct event *event) {
        struct virtual_connection *connection = CONTAINER_OF(event, struct virtual_connection, handshake);
        struct virtual_network *network = connection->link->network;

        if (connection->link->state == LINK_STALLED)
                return;
        if (connection->link->state == LINK_CUT || !network->handler)
                connection_break(connection, -ECONNREFUSED);
        else if (!network->handler->admits(network->context, &connection->key))
                connection_break(connection, -EACCES);
        else {
                connection->established = true;
                channel_schedule(&connection->channels[LINK_TO_SERVER]);
        }
}

static void on_segment_sent(struct event *event) {
        struct channel *channel = CONTAINER_OF(event, struct channel, segment_sent);
        struct virtual_link *link = channel->connection->link;
        struct packet *packet = TAILQ_FIRST(&channel->queued);
        bool up = channel->direction == LINK_TO_SERVER;

        if (link->state == LINK_STALLED)
                return;

        *(up ? &link->counters.bytes_up : &link->counters.bytes_down) += channel->segment;
        if (up || link->state != LINK_DEAF)
                channel->connection->progress += channel->segment;
        channel->sent += channel->segment;

        if (!packet->message || channel->sent == payload_bytes(packet->message).size) {
                channel->queued_bytes -= channel->sent;
                channel->sent = 0;
                packet->arrival = scheduler_now(link->network->scheduler) + one_way(link);
                TAILQ_REMOVE(&channel->queued, packet, link);
                TAILQ_INSERT_TAIL(&channel->flying, packet, link);
        }
        channel_schedule(channel);
}

static void deliver(struct channel *channel, struct payload *message) {
        struct virtual_connection *connection = channel->connection;
        struct virtual_link *link = connection->link;
        struct virtual_network *network = link->network;

        if (channel->direction == LINK_TO_CLIENT && link->state == LINK_DEAF)
                connection->swallowed = true;
        else if (!message)
                connection_break(connection, -ECONNRESET);
        else if (channel->direction == LINK_TO_CLIENT && connection->handler && !connection->stranded) {
                link->counters.messages_down++;
                connection->handler->received(connection->context, message);
        } else if (channel->direction == LINK_TO_SERVER && !connection->server_done) {
                link->counters.messages_up++;
                connection->server_knows = true;
                network->handler->received(network->context, connection->peer, &connection->key, message);
        }
}

static bool show_to_tap(void *context, struct payload *encoded) {
        const struct channel *channel = context;
        const struct virtual_link *link = channel->connection->link;
        struct message message;

        if (message_type_of(payload_bytes(encoded)) == MESSAGE_COMPRESSED) {
                assert_ok(message_decode(payload_bytes(encoded), &message));
                assert_ok(compression_unpack(&message, show_to_tap, context));
        } else {
                link->tap(link->tap_context, channel->direction, payload_bytes(encoded));
        }
        return link->tap && !channel->connection->error;
}

static void on_arrived(struct event *event) {
        struct channel *channel = CONTAINER_OF(event, struct channel, arrived);
        struct virtual_link *link = channel->connection->link;
        const struct packet *packet = TAILQ_FIRST(&channel->flying);

        if (link->tap && packet->message && link->state != LINK_STALLED)
                show_to_tap(channel, packet->message);
        /* A tap that changes the link's state schedules this very packet again. */
        scheduler_cancel(link->network->scheduler, event);
        if (link->state == LINK_STALLED || channel->connection->error)
                return;
        if (packet->arrival > scheduler_now(link->network->scheduler)) {
                channel_schedule(channel);
                return;
        }

        CLEANUP(payload_unref) struct payload *message = queue_pop(&channel->flying);

        if (message)
                scheduler_note(link->network->scheduler, payload_data(message), payload_bytes(message).size);
        if (message && message_type_of(payload_bytes(message)) == MESSAGE_COMPRESSED)
                link->counters.compressed++;
        channel_schedule(channel);
        if (message && channel->direction == LINK_TO_SERVER && link->repeats) {
                link->repeats = false;
                deliver(channel, message);
        }
        deliver(channel, message);
}

static struct virtual_connection *connection_of(struct connection *interface) {
        return CONTAINER_OF(interface, struct virtual_connection, interface);
}

static void client_send(struct connection *interface, struct payload *message) {
        channel_send(&connection_of(interface)->channels[LINK_TO_SERVER], message);
}

static uint64_t client_progress(struct connection *interface) {
        return connection_of(interface)->progress;
}

static void client_close(struct connection *interface) {
        struct virtual_connection *connection = connection_of(interface);

        connection->handler = NULL;
        connection->closed = true;
        if (!connection->established || connection->server_done) {
                connection_free(connection);
                return;
        }
        /* What is on the wire still arrives, and the end of the stream after it. */
        channel_drop_queued(&connection->channels[LINK_TO_SERVER]);
        channel_send(&connection->channels[LINK_TO_SERVER], NULL);
}

static const struct connection_operations connection_operations = { client_send, client_progress, client_close };

static struct connection *dial(struct dialer *interface, const struct connection_handler *handler, void *context) {
        struct virtual_dialer *dialer = CONTAINER_OF(interface, struct virtual_dialer, interface);
        struct virtual_network *network = dialer->link->network;
        struct virtual_connection *connection = NEW(struct virtual_connection);

        *connection = (struct virtual_connection){
                .interface.operations = &connection_operations,
                .link = dialer->link,
                .key = dialer->key,
                .peer = { ++network->last_peer },
                .handler = handler,
                .context = context,
                .handshake.fire = on_handshake,
                .client_notice.fire = on_client_notice,
                .server_notice.fire = on_server_notice,
        };
        for (enum link_direction direction = LINK_TO_SERVER; direction <= LINK_TO_CLIENT; direction++) {
                struct channel *channel = &connection->channels[direction];

                *channel = (struct channel){ connection, direction, .segment_sent.fire = on_segment_sent,
                                             .arrived.fire = on_arrived };
                TAILQ_INIT(&channel->queued);
                TAILQ_INIT(&channel->flying);
        }
        TAILQ_INSERT_TAIL(&network->connections, connection, in_network);
        dialer->link->counters.dials++;
        scheduler_add(network->scheduler, &connection->handshake, 2 * HANDSHAKE_ROUND_TRIPS * one_way(dialer->link));
        return &connection->interface;
}

static struct virtual_network *network_of(struct listener *listener) {
        return CONTAINER_OF(listener, struct virtual_network, listener);
}

static struct virtual_connection *find_peer(struct listener *listener, struct peer_id peer) {
        struct virtual_connection *connection;

        TAILQ_FOREACH (connection, &network_of(listener)->connections, in_network)
                if (connection->peer.value == peer.value && !connection->server_done)
                        return connection;
        return NULL;
}

static void server_serve(struct listener *listener, const struct listener_handler *handler, void *context) {
        if (!handler)
                virtual_network_reset(network_of(listener));
        network_of(listener)->handler = handler;
        network_of(listener)->context = context;
}

static void server_send(struct listener *listener, struct peer_id peer, struct payload *message) {
        struct virtual_connection *connection = find_peer(listener, peer);

        if (connection)
                channel_send(&connection->channels[LINK_TO_CLIENT], message);
}

static size_t server_backlog(struct listener *listener, struct peer_id peer) {
        struct virtual_connection *connection = find_peer(listener, peer);

        return connection ? connection->channels[LINK_TO_CLIENT].queued_bytes : 0;
}

static void server_drop(struct listener *listener, struct peer_id peer) {
        struct virtual_connection *connection = find_peer(listener, peer);

        if (!connection)
                return;
        connection->server_done = true;
        channel_send(&connection->channels[LINK_TO_CLIENT], NULL);
}

static const struct listener_operations listener_operations = { server_serve, server_send, server_backlog,
                                                                server_drop };

struct virtual_network *virtual_network_new(struct scheduler *scheduler) {
        struct virtual_network *network = NEW(struct virtual_network);

        network->listener.operations = &listener_operations;
        network->scheduler = scheduler;
        TAILQ_INIT(&network->connections);
        return network;
}

void virtual_network_free(struct virtual_network *network) {
        struct virtual_connection *connection, *next;

        TAILQ_FOREACH_SAFE (connection, &network->connections, in_network, next) {
                if (!connection->closed)
                        FAIL("a client has not closed a connection");
                connection_free(connection);
        }
        ARRAY_FOREACH (link, &network->links) {
                ARRAY_FOREACH (dialer, &(*link)->dialers)
                        free(*dialer);
                free((*link)->dialers.items);
                free(*link);
        }
        free(network->links.items);
        free(network);
}

struct listener *virtual_network_listener(struct virtual_network *network) {
        return &network->listener;
}

void virtual_network_reset(struct virtual_network *network) {
        struct virtual_connection *connection;

        network->handler = NULL;
        TAILQ_FOREACH (connection, &network->connections, in_network)
                if (connection->established) {
                        connection->server_done = true;
                        connection_break(connection, -ECONNRESET);
                }
}

struct virtual_link *virtual_link_new(struct virtual_network *network) {
        struct virtual_link *link = NEW(struct virtual_link);

        link->network = network;
        virtual_link_shape(link, MILLISECOND, 100 * MIB);
        ARRAY_APPEND(&network->links, link);
        return link;
}

struct dialer *virtual_link_dialer(struct virtual_link *link, const struct public_key *key) {
        struct virtual_dialer *dialer = NEW(struct virtual_dialer);

        *dialer = (struct virtual_dialer){ { dial }, link, *key };
        ARRAY_APPEND(&link->dialers, dialer);
        return &dialer->interface;
}

void virtual_link_shape(struct virtual_link *link, usec_t round_trip, uint64_t bytes_per_second) {
        link->round_trip = round_trip;
        link->bytes_per_second = bytes_per_second;
}

static void connection_resume(struct virtual_connection *connection) {
        struct scheduler *scheduler = scheduler_of(connection);

        if ((connection->error || connection->stranded) && !connection->client_notice.pending)
                scheduler_add(scheduler, &connection->client_notice, one_way(connection->link));
        if (!connection->error && !connection->established && !connection->handshake.pending)
                scheduler_add(scheduler, &connection->handshake, one_way(connection->link));
        channel_schedule(&connection->channels[LINK_TO_SERVER]);
        channel_schedule(&connection->channels[LINK_TO_CLIENT]);
}

void virtual_link_set_state(struct virtual_link *link, enum link_state state) {
        struct virtual_connection *connection;

        if (link->state == state)
                return;

        link->state = state;
        TAILQ_FOREACH (connection, &link->network->connections, in_network) {
                if (connection->link != link)
                        continue;
                if ((state == LINK_CUT && connection->established) || connection->swallowed)
                        connection_break(connection, -ECONNRESET);
                connection_resume(connection);
        }
}

void virtual_link_strand(struct virtual_link *link, usec_t lateness) {
        struct virtual_connection *connection;
        struct packet *packet;

        TAILQ_FOREACH (connection, &link->network->connections, in_network) {
                struct channel *up = &connection->channels[LINK_TO_SERVER];

                if (connection->link != link || !connection->established || connection->error)
                        continue;
                connection->stranded = true;
                TAILQ_FOREACH (packet, &up->flying, link)
                        packet->arrival += lateness;
                scheduler_cancel(scheduler_of(connection), &up->arrived);
                connection_resume(connection);
        }
}

void virtual_link_repeat(struct virtual_link *link) {
        link->repeats = true;
}

struct link_counters virtual_link_counters(const struct virtual_link *link) {
        return link->counters;
}

void virtual_link_tap(struct virtual_link *link, link_tap tap, void *context) {
        link->tap = tap;
        link->tap_context = context;
}
