/* The real dialer against the real listener, on loopback. */
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>
#include <zmq.h>

#include "common/log.h"
#include "common/resolver.h"
#include "devices/zmq_dialer.h"
#include "server/zmq_listener.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define LOOPBACK "127.0.0.1"
#define SERVER_KEY ((struct secret_key){ { 0, 1 } })
#define CLIENT_KEY ((struct secret_key){ { 0, 2 } })
#define STRANGER_KEY ((struct secret_key){ { 0, 3 } })

/* Only ends a test that would hang. */
#define PATIENCE (2 * MINUTE)

/* The server echoes, unless it is told "drop". */
struct rig {
        struct event_loop *events;
        struct timer pause;
        usec_t deadline;
        struct listener *listener;
        struct dialer *dialer;
        size_t admitted, received, gone;
        struct peer_id last_peer, last_gone;
};

struct client {
        struct connection *connection;
        size_t received;
        uint64_t digest; /* of all that it has received, in order */
        int error;
        bool close_on_receipt;
};

#define RUN_UNTIL(rig, condition)                                                                                      \
        while (!(condition))                                                                                           \
        run_briefly(rig, #condition)

static void on_pause(void *events) {
        event_loop_quit(events);
}

static void run_briefly(struct rig *rig, const char *goal) {
        if (loop_now(event_loop_interface(rig->events)) > rig->deadline)
                FAIL("never happened: %s", goal);
        timer_start(&rig->pause, MILLISECOND);
        event_loop_run(rig->events);
}

static bool is_key_of(const struct public_key *key, struct secret_key secret) {
        struct public_key expected = public_key_of(&secret);
        return memcmp(key, &expected, sizeof(expected)) == 0;
}

static bool on_admits(void *context, const struct public_key *key) {
        ((struct rig *) context)->admitted++;
        return !is_key_of(key, STRANGER_KEY);
}

static void on_request(void *context, struct peer_id peer, const struct public_key *key, struct payload *message) {
        struct rig *rig = context;

        if (peer.value != rig->last_peer.value)
                assert_true(is_key_of(key, CLIENT_KEY));
        rig->received++;
        rig->last_peer = peer;
        rig->listener->operations->send(rig->listener, peer, message);
        if (bytes_equal(payload_bytes(message), bytes_of_string("drop")))
                rig->listener->operations->drop(rig->listener, peer);
}

static void on_gone(void *context, struct peer_id peer) {
        struct rig *rig = context;

        rig->gone++;
        rig->last_gone = peer;
}

static struct address address_of(const char *host, uint16_t port) {
        struct address address = { .port = port };

        snprintf(address.host, sizeof(address.host), "%s", host);
        return address;
}

static int try_listening(struct rig *rig, const char *host, uint16_t port, struct listener **ret) {
        return zmq_listener_new(&(struct zmq_listener_options){ rig->events, address_of(host, port), SERVER_KEY }, ret);
}

static int serve(struct rig *rig, const char *host, uint16_t port) {
        static const struct listener_handler handler = { on_admits, on_request, on_gone };

        int r = try_listening(rig, host, port, &rig->listener);
        if (r == 0)
                rig->listener->operations->serve(rig->listener, &handler, rig);
        return r;
}

static uint16_t port_of(const struct rig *rig) {
        return zmq_listener_port(rig->listener);
}

static void aim_at_all(struct rig *rig, const struct address addresses[], size_t count, struct secret_key server,
                       struct secret_key client) {
        zmq_dialer_free(rig->dialer);
        assert_ok(zmq_dialer_new(
                &(struct zmq_dialer_options){ rig->events, addresses, count, public_key_of(&server), client },
                &rig->dialer));
}

static void aim(struct rig *rig, const char *host, uint16_t port) {
        struct address address = address_of(host, port);
        aim_at_all(rig, &address, 1, SERVER_KEY, CLIENT_KEY);
}

static struct rig *rig_new(void) {
        struct rig *rig = NEW(struct rig);

        log_set_level(LOG_LEVEL_SILENT);
        assert_ok(event_loop_new(&rig->events));
        timer_init(&rig->pause, event_loop_interface(rig->events), on_pause, rig->events);
        rig->deadline = loop_now(event_loop_interface(rig->events)) + PATIENCE;
        assert_ok(serve(rig, LOOPBACK, 0));
        aim(rig, LOOPBACK, port_of(rig));
        return rig;
}

static void rig_free(struct rig *rig) {
        zmq_dialer_free(rig->dialer);
        zmq_listener_free(rig->listener);
        event_loop_free(rig->events);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static void client_close(struct client *client) {
        if (client->connection)
                client->connection->operations->close(client->connection);
        client->connection = NULL;
}

static void on_answer(void *context, struct payload *message) {
        struct client *client = context;

        assert_int_equal(client->error, 0);
        client->received++;
        client->digest = checksum(client->digest, payload_bytes(message));
        if (client->close_on_receipt)
                client_close(client);
}

static void on_broken(void *context, int error) {
        struct client *client = context;

        assert_int_equal(client->error, 0);
        client->error = error;
}

static void dial(struct rig *rig, struct client *client) {
        static const struct connection_handler handler = { on_answer, on_broken };

        *client = (struct client){ .connection = rig->dialer->dial(rig->dialer, &handler, client) };
}

static void say(struct client *client, struct bytes bytes) {
        CLEANUP(payload_unref) struct payload *message = payload_copy(bytes);
        client->connection->operations->send(client->connection, message);
}

/* 0 if a new connection gets its echo; else why it broke. */
static int try_echo(struct rig *rig) {
        SCOPED(client_close) struct client client;

        dial(rig, &client);
        say(&client, bytes_of_string("hello"));
        RUN_UNTIL(rig, client.received > 0 || client.error < 0);
        return client.error;
}

static struct sockaddr_in loopback(uint16_t port) {
        return (struct sockaddr_in){ .sin_family = AF_INET,
                                     .sin_port = htons(port),
                                     .sin_addr = { htonl(INADDR_LOOPBACK) } };
}

/* Holds a port that refuses connections, until listen() makes it one that accepts them and says nothing. */
static int hold_port(struct address *ret) {
        struct sockaddr_in where = loopback(0);
        int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);

        assert_ok(bind(fd, (struct sockaddr *) &where, sizeof(where)));
        assert_ok(getsockname(fd, (struct sockaddr *) &where, &(socklen_t){ sizeof(where) }));
        *ret = address_of(LOOPBACK, ntohs(where.sin_port));
        return fd;
}

/* A client with a valid key that does what the dialer never would. */
struct bare {
        void *context, *socket;
};

static struct bare bare_connect(struct rig *rig, const char *routing_id, bool encrypted) {
        CLEANUP(free) char *endpoint = string_format("tcp://" LOOPBACK ":%u", port_of(rig));
        struct public_key server = public_key_of(&SERVER_KEY), own = public_key_of(&CLIENT_KEY);
        struct bare bare = { .context = zmq_ctx_new() };

        bare.socket = zmq_socket(bare.context, ZMQ_DEALER);
        assert_ok(zmq_setsockopt(bare.socket, ZMQ_LINGER, &(int){ 0 }, sizeof(int)));
        assert_ok(zmq_setsockopt(bare.socket, ZMQ_RCVHWM, &(int){ 1 }, sizeof(int)));
        assert_ok(zmq_setsockopt(bare.socket, ZMQ_RECONNECT_IVL, &(int){ 1000000 }, sizeof(int)));
        assert_ok(zmq_setsockopt(bare.socket, ZMQ_ROUTING_ID, routing_id, strlen(routing_id)));
        if (encrypted) {
                assert_ok(zmq_setsockopt(bare.socket, ZMQ_CURVE_SERVERKEY, &server, sizeof(server)));
                assert_ok(zmq_setsockopt(bare.socket, ZMQ_CURVE_PUBLICKEY, &own, sizeof(own)));
                assert_ok(zmq_setsockopt(bare.socket, ZMQ_CURVE_SECRETKEY, &CLIENT_KEY, sizeof(struct secret_key)));
        }
        assert_ok(zmq_connect(bare.socket, endpoint));
        zmq_send(bare.socket, "hello", 5, ZMQ_DONTWAIT);
        return bare;
}

static void bare_close(struct bare *bare) {
        zmq_close(bare->socket);
        zmq_ctx_term(bare->context);
}

/* The size of its next message. */
static int bare_receive(struct rig *rig, struct bare *bare) {
        char first;
        int size;

        RUN_UNTIL(rig, (size = zmq_recv(bare->socket, &first, 1, ZMQ_DONTWAIT)) >= 0);
        return size;
}

TEST(messages_of_every_size_arrive_whole_and_in_order) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        CLEANUP(free) uint8_t *data = memory_allocate(MESSAGE_SIZE_MAX);
        SCOPED(client_close) struct client client;
        struct chance chance = { 1 };
        uint64_t digest = 0, total = 0;

        chance_fill(&chance, data, MESSAGE_SIZE_MAX);
        dial(rig, &client);
        for (size_t i = 0; i < 3000; i++) {
                struct bytes message = i == 500 ? bytes_of(data, MESSAGE_SIZE_MAX) : bytes_of(data + i, i);
                say(&client, message);
                digest = checksum(digest, message);
                total += message.size;
        }

        RUN_UNTIL(rig, client.received == 3000);
        assert_int_equal(client.digest, digest);
        assert_in_range(client.connection->operations->progress(client.connection), 2 * total, 3 * total);

        client_close(&client);
        RUN_UNTIL(rig, rig->gone == 1);
        assert_int_equal(rig->last_gone.value, rig->last_peer.value);
}

TEST(each_way_of_not_getting_in_has_its_own_error) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct address server = address_of(LOOPBACK, port_of(rig)), closed;
        int fd = hold_port(&closed);

        aim_at_all(rig, &server, 1, SERVER_KEY, STRANGER_KEY);
        assert_int_equal(try_echo(rig), -EACCES);
        aim_at_all(rig, &server, 1, STRANGER_KEY, CLIENT_KEY);
        assert_int_equal(try_echo(rig), -EPROTO);
        aim_at_all(rig, &closed, 1, SERVER_KEY, CLIENT_KEY);
        assert_int_equal(try_echo(rig), -ECONNREFUSED);
        /* The resolver refuses this without asking anyone. */
        aim(rig, "no name", port_of(rig));
        assert_int_equal(try_echo(rig), -ENXIO);

        rig->listener->operations->serve(rig->listener, NULL, NULL);
        aim(rig, LOOPBACK, port_of(rig));
        assert_int_equal(try_echo(rig), -ECONNREFUSED);
        assert_int_equal(rig->received + rig->gone, 0);
        close(fd);
}

TEST(another_service_is_not_taken_for_the_server) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        SCOPED(client_close) struct client client;
        const char banner[] = "SSH-2.0-Something\r\n";
        struct address other;
        int fd = hold_port(&other), accepted;

        assert_ok(listen(fd, 1));
        aim(rig, other.host, other.port);
        dial(rig, &client);
        RUN_UNTIL(rig, (accepted = accept(fd, NULL, NULL)) >= 0);
        assert_int_equal(write(accepted, banner, sizeof(banner)), sizeof(banner));
        RUN_UNTIL(rig, client.error < 0);
        assert_int_equal(client.error, -EPROTO);
        close(accepted);
        close(fd);
}

TEST(every_address_is_tried_past_closed_and_silent_ones) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct address addresses[3] = { [2] = address_of("localhost", port_of(rig)) };
        int closed = hold_port(&addresses[0]), silent = hold_port(&addresses[1]);

        assert_ok(listen(silent, 4));
        aim_at_all(rig, addresses, ELEMENTS(addresses), SERVER_KEY, CLIENT_KEY);
        assert_ok(try_echo(rig));
        assert_ok(try_echo(rig));
        close(closed);
        close(silent);
}

TEST(ipv6_works_where_the_machine_has_it) {
        CLEANUP(rig_free) struct rig *rig = rig_new();

        zmq_listener_free(TAKE(rig->listener));
        int r = serve(rig, "::1", 0);
        if (r < 0) {
                assert_int_equal(r, -EADDRNOTAVAIL);
                return;
        }
        aim(rig, "::1", port_of(rig));
        assert_ok(try_echo(rig));
}

TEST(a_port_is_refused_while_taken_and_free_at_once_afterwards) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        SCOPED(client_close) struct client client;
        struct listener *second;
        uint16_t port = port_of(rig);

        assert_int_equal(try_listening(rig, LOOPBACK, port, &second), -EADDRINUSE);
        assert_int_equal(try_listening(rig, "no name", 0, &second), -ENXIO);

        dial(rig, &client);
        say(&client, bytes_of_string("hello"));
        RUN_UNTIL(rig, client.received == 1);
        zmq_listener_free(TAKE(rig->listener));
        assert_ok(serve(rig, LOOPBACK, port));

        RUN_UNTIL(rig, client.error < 0);
        assert_int_equal(client.error, -ECONNRESET);
        assert_ok(try_echo(rig));
}

TEST(noise_and_plain_text_reach_nobody) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        SCOPED(bare_close) struct bare plain = bare_connect(rig, "plain", false);
        struct sockaddr_in where = loopback(port_of(rig));
        const uint8_t greeting[64] = "\377\0\0\0\0\0\0\0\1\177\3\1CURVE";
        struct chance chance = { 2 };
        uint8_t noise[2000];

        for (size_t good = 0; good <= sizeof(greeting); good++) {
                int fd = socket(AF_INET, SOCK_STREAM, 0);

                chance_fill(&chance, noise, sizeof(noise));
                memcpy(noise, greeting, good);
                assert_ok(connect(fd, (struct sockaddr *) &where, sizeof(where)));
                assert_int_equal(write(fd, noise, sizeof(noise)), sizeof(noise));
                assert_ok(try_echo(rig));
                close(fd);
        }
        assert_int_equal(rig->admitted, sizeof(greeting) + 1);
        assert_int_equal(rig->received, sizeof(greeting) + 1);
}

TEST(a_message_that_is_too_large_or_in_parts_ends_its_connection) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        CLEANUP(free) uint8_t *data = memory_zeroed(MESSAGE_SIZE_MAX + KIB, 1);
        SCOPED(bare_close) struct bare bare = bare_connect(rig, "parts", true);
        SCOPED(client_close) struct client client;

        assert_int_equal(bare_receive(rig, &bare), 5);
        assert_ok(zmq_send(bare.socket, "one", 3, ZMQ_SNDMORE));
        assert_ok(zmq_send(bare.socket, "two", 3, 0));
        assert_ok(zmq_send(bare.socket, "later", 5, 0));
        RUN_UNTIL(rig, rig->gone == 1);

        dial(rig, &client);
        say(&client, bytes_of(data, MESSAGE_SIZE_MAX + KIB));
        RUN_UNTIL(rig, client.error < 0);
        assert_int_equal(rig->received, 1);
}

TEST(a_dropped_peer_gets_its_last_message_and_is_not_heard_again) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        SCOPED(client_close) struct client client;

        dial(rig, &client);
        say(&client, bytes_of_string("drop"));
        say(&client, bytes_of_string("more"));
        RUN_UNTIL(rig, client.error < 0);
        assert_int_equal(client.error, -ECONNRESET);
        assert_int_equal(client.received, 1);
        assert_int_equal(rig->received, 1);
        assert_int_equal(rig->gone, 0);
}

TEST(a_handler_may_close_its_connection) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct client client;

        dial(rig, &client);
        client.close_on_receipt = true;
        for (int i = 0; i < 10; i++)
                say(&client, bytes_of_string("hello"));
        RUN_UNTIL(rig, rig->gone == 1);
        assert_int_equal(client.received, 1);
}

TEST(a_slow_reader_loses_nothing_and_holds_up_nobody) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        SCOPED(bare_close) struct bare slow = bare_connect(rig, "slow", true);
        CLEANUP(free) uint8_t *zeros = memory_zeroed(MIB, 1);
        CLEANUP(payload_unref) struct payload *message = payload_copy(bytes_of(zeros, MIB));
        struct listener *listener = rig->listener;

        assert_int_equal(bare_receive(rig, &slow), 5);
        struct peer_id peer = rig->last_peer;
        for (int i = 0; i < 100; i++)
                listener->operations->send(listener, peer, message);

        assert_ok(try_echo(rig));
        assert_in_range(listener->operations->backlog(listener, peer), 40 * MIB, 101 * MIB);
        for (int i = 0; i < 100; i++)
                assert_int_equal(bare_receive(rig, &slow), MIB);
        RUN_UNTIL(rig, listener->operations->backlog(listener, peer) == 0);
}

TEST(taking_over_a_routing_id_does_not_take_over_its_peer) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        CLEANUP(payload_unref) struct payload *secret = payload_copy(bytes_of_string("for the first only"));
        struct bare first = bare_connect(rig, "same", true);

        assert_int_equal(bare_receive(rig, &first), 5);
        struct peer_id peer = rig->last_peer;
        bare_close(&first);
        rig->listener->operations->send(rig->listener, peer, secret);
        RUN_UNTIL(rig, rig->gone == 1);
        /* Gives ZeroMQ the turns that it needs to free the id. */
        assert_ok(try_echo(rig));

        SCOPED(bare_close) struct bare second = bare_connect(rig, "same", true);
        assert_int_equal(bare_receive(rig, &second), 5);
        assert_int_not_equal(rig->last_peer.value, peer.value);

        rig->listener->operations->send(rig->listener, peer, secret);
        assert_ok(zmq_send(second.socket, "hi", 2, 0));
        assert_int_equal(bare_receive(rig, &second), 2);
}

/* Closing and dialling at once makes the server's descriptors change hands all the time. */
TEST(each_of_many_changing_clients_gets_its_own_answers) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct client clients[40] = { 0 };
        uint64_t words[ELEMENTS(clients)], dialled = 0, answered = 0;

        while (answered < 1000) {
                for (size_t i = 0; i < ELEMENTS(clients); i++) {
                        assert_int_equal(clients[i].error, 0);
                        if (clients[i].connection && clients[i].received > 0) {
                                assert_int_equal(clients[i].digest, checksum(0, bytes_of(&words[i], sizeof(words[i]))));
                                client_close(&clients[i]);
                                answered++;
                        }
                        if (!clients[i].connection && dialled < 1000) {
                                words[i] = ++dialled;
                                dial(rig, &clients[i]);
                                say(&clients[i], bytes_of(&words[i], sizeof(words[i])));
                        }
                }
                run_briefly(rig, "every client is answered");
        }
        RUN_UNTIL(rig, rig->gone == 1000);
}

TEST(hanging_up_at_any_point_of_a_handshake_harms_nobody) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct client clients[20] = { 0 };
        struct chance chance = { 3 };

        for (int i = 0; i < 2000; i++) {
                struct client *client = &clients[chance_below(&chance, ELEMENTS(clients))];

                assert_int_equal(client->error, 0);
                client_close(client);
                dial(rig, client);
                say(client, bytes_of_string("hello"));
                run_briefly(rig, "all have dialled");
        }
        for (size_t i = 0; i < ELEMENTS(clients); i++)
                client_close(&clients[i]);

        assert_ok(try_echo(rig));
        RUN_UNTIL(rig, rig->gone == rig->received);
}

static void on_resolved(__attribute__((unused)) void *context,
                        __attribute__((unused)) const struct resolution *resolution) {
        FAIL("a look-up that was freed has called back");
}

TEST(a_look_up_can_be_abandoned) {
        CLEANUP(rig_free) struct rig *rig = rig_new();
        struct lookup *lookup;

        assert_ok(lookup_start(rig->events, &(struct address){ "localhost", 1 }, on_resolved, NULL, &lookup));
        lookup_free(lookup);
        aim(rig, "localhost", port_of(rig));
        assert_ok(try_echo(rig));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(messages_of_every_size_arrive_whole_and_in_order),
                cmocka_unit_test(each_way_of_not_getting_in_has_its_own_error),
                cmocka_unit_test(another_service_is_not_taken_for_the_server),
                cmocka_unit_test(every_address_is_tried_past_closed_and_silent_ones),
                cmocka_unit_test(ipv6_works_where_the_machine_has_it),
                cmocka_unit_test(a_port_is_refused_while_taken_and_free_at_once_afterwards),
                cmocka_unit_test(noise_and_plain_text_reach_nobody),
                cmocka_unit_test(a_message_that_is_too_large_or_in_parts_ends_its_connection),
                cmocka_unit_test(a_dropped_peer_gets_its_last_message_and_is_not_heard_again),
                cmocka_unit_test(a_handler_may_close_its_connection),
                cmocka_unit_test(a_slow_reader_loses_nothing_and_holds_up_nobody),
                cmocka_unit_test(taking_over_a_routing_id_does_not_take_over_its_peer),
                cmocka_unit_test(each_of_many_changing_clients_gets_its_own_answers),
                cmocka_unit_test(hanging_up_at_any_point_of_a_handshake_harms_nobody),
                cmocka_unit_test(a_look_up_can_be_abandoned),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
