#include "devices/zmq_dialer.h"

#include <bsd/sys/queue.h>
#include <errno.h>

#include "common/log.h"
#include "common/resolver.h"
#include "devices/zmq_call.h"

/* How long one address has to itself before the next is tried beside it. */
#define HEAD_START (250 * MILLISECOND)

/* A look-up outlives the attempt that started it, and so does its result: the next attempt gains from a name server
 * that was too slow for this one. An address that is out of date does no harm, as the handshake proves the server. */
struct host {
        struct zmq_dialer *dialer;
        struct address address;
        bool is_numeric;
        struct resolution resolution;
        struct lookup *lookup;
};

struct zmq_connection {
        struct connection interface;
        struct zmq_dialer *dialer;
        const struct connection_handler *handler;
        void *context;
        LIST_ENTRY(zmq_connection) sibling;

        ARRAY(struct zmq_call *) calls; /* one for each address that has been tried */
        struct zmq_call *winner;        /* the first to be established */
        ARRAY(struct payload *) unsent; /* until there is a winner */
        struct timer next_call;

        bool broken;
        bool delivering, closed; /* a handler may close the connection, and its memory must outlast the delivery */
};

struct zmq_dialer {
        struct dialer interface;
        struct zmq_hub hub;
        struct zmq_call_keys keys;
        struct host *hosts;
        size_t host_count;
        struct address favourite; /* the last winner's */
        LIST_HEAD(, zmq_connection) connections;
};

static struct zmq_connection *connection_of(struct connection *interface) {
        return CONTAINER_OF(interface, struct zmq_connection, interface);
}

static bool has_tried(struct zmq_connection *connection, const struct address *address) {
        ARRAY_FOREACH (call, &connection->calls)
                if (address_equal(&(*call)->address, address))
                        return true;
        return false;
}

static const struct address *next_address(struct zmq_connection *connection) {
        const struct zmq_dialer *dialer = connection->dialer;

        if (dialer->favourite.port != 0 && !has_tried(connection, &dialer->favourite))
                return &dialer->favourite;

        for (const struct host *host = dialer->hosts; host < dialer->hosts + dialer->host_count; host++)
                for (size_t i = 0; i < host->resolution.count; i++)
                        if (!has_tried(connection, &host->resolution.addresses[i]))
                                return &host->resolution.addresses[i];
        return NULL;
}

static bool is_looking_up(const struct zmq_dialer *dialer) {
        for (size_t i = 0; i < dialer->host_count; i++)
                if (dialer->hosts[i].lookup)
                        return true;
        return false;
}

/* Of several addresses, the one that got furthest says most about the server. */
static int most_telling_error(struct zmq_connection *connection) {
        int error = -ENXIO;

        ARRAY_FOREACH (call, &connection->calls)
                if (error != -EPROTO)
                        error = (*call)->error;
        return error;
}

static void release_unsent(struct zmq_connection *connection) {
        ARRAY_FOREACH (message, &connection->unsent)
                payload_unref(*message);
        connection->unsent.count = 0;
}

static void hang_up(struct zmq_connection *connection) {
        timer_stop(&connection->next_call);
        ARRAY_FOREACH (call, &connection->calls)
                zmq_call_hang_up(*call);
        release_unsent(connection);
}

static void connection_free(struct zmq_connection *connection) {
        ARRAY_FOREACH (call, &connection->calls)
                zmq_call_free(*call);
        free(connection->calls.items);
        free(connection->unsent.items);
        free(connection);
}

/* The connection may be gone afterwards. */
static void report_broken(struct zmq_connection *connection, int error) {
        connection->broken = true;
        hang_up(connection);
        connection->handler->broken(connection->context, error);
}

static void deliver(struct zmq_connection *connection) {
        struct zmq_call *call = connection->winner;

        /* The end is noted first, so that all that came before it is in the socket by now. */
        zmq_call_update(call);

        for (unsigned i = 0; i < ZMQ_CHANNEL_TURN; i++) {
                CLEANUP(payload_unref) struct payload *message = zmq_call_receive(call);
                if (!message) {
                        if (call->error < 0)
                                report_broken(connection, call->error);
                        return;
                }

                connection->delivering = true;
                connection->handler->received(connection->context, message);
                connection->delivering = false;
                if (connection->closed) {
                        connection_free(connection);
                        return;
                }
        }
        zmq_channel_wake(&call->socket);
}

static void declare_winner(struct zmq_connection *connection, struct zmq_call *winner) {
        connection->winner = winner;
        connection->dialer->favourite = winner->address;

        timer_stop(&connection->next_call);
        ARRAY_FOREACH (call, &connection->calls)
                if (*call != winner)
                        zmq_call_hang_up(*call);

        ARRAY_FOREACH (message, &connection->unsent)
                zmq_call_send(winner, *message);
        release_unsent(connection);
        zmq_channel_wake(&winner->socket);
}

static void judge_race(struct zmq_connection *connection) {
        bool running = false;

        ARRAY_FOREACH (each, &connection->calls) {
                struct zmq_call *call = *each;

                zmq_call_update(call);
                if (call->established) {
                        declare_winner(connection, call);
                        return;
                }
                /* The server's other addresses would say the same. */
                if (call->error == -EACCES) {
                        report_broken(connection, call->error);
                        return;
                }
                if (call->error < 0)
                        zmq_call_hang_up(call);
                else
                        running = true;
        }

        if (running)
                return;
        if (next_address(connection))
                timer_start(&connection->next_call, 0);
        else if (!is_looking_up(connection->dialer))
                report_broken(connection, most_telling_error(connection));
}

static void on_news(void *context) {
        struct zmq_connection *connection = context;

        if (connection->winner)
                deliver(connection);
        else
                judge_race(connection);
}

static void on_next_call(void *context) {
        struct zmq_connection *connection = context;
        struct zmq_dialer *dialer = connection->dialer;

        const struct address *address = next_address(connection);
        if (address) {
                struct zmq_call *call = zmq_call_new(&dialer->hub, address, &dialer->keys, on_news, connection);
                ARRAY_APPEND(&connection->calls, call);
                timer_start(&connection->next_call, HEAD_START);
        }
        judge_race(connection);
}

static void connection_send(struct connection *interface, struct payload *message) {
        struct zmq_connection *connection = connection_of(interface);

        if (connection->broken)
                return;
        if (connection->winner)
                zmq_call_send(connection->winner, message);
        else
                ARRAY_APPEND(&connection->unsent, payload_ref(message));
}

static uint64_t connection_progress(struct connection *interface) {
        uint64_t progress = 0;

        ARRAY_FOREACH (call, &connection_of(interface)->calls)
                progress += zmq_call_progress(*call);
        return progress;
}

static void connection_close(struct connection *interface) {
        struct zmq_connection *connection = connection_of(interface);

        LIST_REMOVE(connection, sibling);
        hang_up(connection);
        connection->closed = true;
        if (!connection->delivering)
                connection_free(connection);
}

static void on_resolved(void *context, const struct resolution *resolution) {
        struct host *host = context;
        struct zmq_connection *connection;

        if (resolution->count > 0)
                host->resolution = *resolution;
        lookup_free(TAKE(host->lookup));

        LIST_FOREACH (connection, &host->dialer->connections, sibling)
                if (!connection->winner && !connection->broken && !timer_is_running(&connection->next_call))
                        timer_start(&connection->next_call, 0);
}

static void look_up(struct host *host) {
        if (host->is_numeric || host->lookup)
                return;

        int r = lookup_start(host->dialer->hub.events, &host->address, on_resolved, host, &host->lookup);
        if (r < 0)
                log_line(LOG_LEVEL_DEBUG, r, "cannot look up %s", host->address.host);
}

static struct connection *dial(struct dialer *interface, const struct connection_handler *handler, void *context) {
        static const struct connection_operations operations = {
                .send = connection_send,
                .progress = connection_progress,
                .close = connection_close,
        };
        struct zmq_dialer *dialer = CONTAINER_OF(interface, struct zmq_dialer, interface);
        struct zmq_connection *connection = NEW(struct zmq_connection);

        connection->interface.operations = &operations;
        connection->dialer = dialer;
        connection->handler = handler;
        connection->context = context;
        LIST_INSERT_HEAD(&dialer->connections, connection, sibling);

        for (size_t i = 0; i < dialer->host_count; i++)
                look_up(&dialer->hosts[i]);
        timer_init(&connection->next_call, event_loop_interface(dialer->hub.events), on_next_call, connection);
        timer_start(&connection->next_call, 0);
        return &connection->interface;
}

static void release_hosts(struct zmq_dialer *dialer) {
        for (size_t i = 0; i < dialer->host_count; i++)
                lookup_free(dialer->hosts[i].lookup);
        free(dialer->hosts);
}

void zmq_dialer_redirect(struct dialer *interface, const struct address *addresses, size_t count) {
        struct zmq_dialer *dialer = CONTAINER_OF(interface, struct zmq_dialer, interface);

        release_hosts(dialer);
        dialer->favourite = (struct address){};
        dialer->hosts = memory_zeroed(count, sizeof(struct host));
        dialer->host_count = count;
        for (size_t i = 0; i < count; i++) {
                struct host *host = &dialer->hosts[i];

                host->dialer = dialer;
                host->address = addresses[i];
                host->is_numeric = resolve_numeric(&host->address, &host->resolution);
        }
}

int zmq_dialer_new(const struct zmq_dialer_options *options, struct dialer **ret) {
        CLEANUP(free) struct zmq_dialer *dialer = NEW(struct zmq_dialer);

        if (!zmq_has("curve"))
                return log_failure(-ENOTSUP, "this ZeroMQ library cannot encrypt: install one that has CURVE");

        int r = zmq_hub_open(&dialer->hub, options->events);
        if (r < 0)
                return log_error(r, "cannot start ZeroMQ");

        dialer->interface.dial = dial;
        dialer->keys =
                (struct zmq_call_keys){ options->server_key, public_key_of(&options->client_key), options->client_key };
        zmq_dialer_redirect(&dialer->interface, options->addresses, options->address_count);

        *ret = &TAKE(dialer)->interface;
        return 0;
}

void zmq_dialer_free(struct dialer *interface) {
        if (!interface)
                return;

        struct zmq_dialer *dialer = CONTAINER_OF(interface, struct zmq_dialer, interface);
        release_hosts(dialer);
        zmq_hub_close(&dialer->hub);
        explicit_bzero(&dialer->keys, sizeof(dialer->keys));
        free(dialer);
}
