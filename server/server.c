#include "server/server.h"

#include <errno.h>

#include "common/compression.h"
#include "common/log.h"
#include "server/callbacks.h"
#include "server/collector.h"
#include "server/data_folder.h"
#include "server/downloads.h"
#include "server/greeting.h"
#include "server/inquiries.h"
#include "server/uploads.h"

struct server {
        struct services services;
        struct collector *collector;
};

static void report_cursor(struct session *session, const struct message *message) {
        struct device_cursor device = { message->cursor.device, session->key, .cursor = message->cursor.cursor };

        if (!label_is_valid(message->cursor.name)) {
                session_refuse(session, REFUSAL_MALFORMED, NULL);
                return;
        }
        memcpy(device.name, message->cursor.name.data, message->cursor.name.size);
        device_cursors_report(&session->services->cursor_reports, session->client.volume, &device);
}

static bool serve_message(void *context, struct payload *encoded);

static void serve_request(struct session *session, const struct message *message, struct payload *encoded) {
        switch (message->type) {
        case MESSAGE_SUBSCRIBE:
                callbacks_subscribe(session, message);
                break;
        case MESSAGE_HEARD:
                callbacks_heard(session);
                break;
        case MESSAGE_MUTE:
                callbacks_mute(session, message);
                break;
        case MESSAGE_FETCH:
        case MESSAGE_CATCH_UP:
        case MESSAGE_BARRIER:
                callbacks_ask(session, message);
                break;
        case MESSAGE_CURSOR:
                report_cursor(session, message);
                break;
        case MESSAGE_GET:
                downloads_get(session, message, encoded);
                break;
        case MESSAGE_HAVE:
                downloads_have(session, message);
                break;
        case MESSAGE_PUT:
                uploads_put(session, message, encoded);
                break;
        case MESSAGE_COMMIT:
                uploads_commit(session, message, encoded);
                break;
        case MESSAGE_ASK:
                inquiries_ask(session, message, encoded);
                break;
        case MESSAGE_PACE:
                session_set_compressing(session, message->pace.compress);
                break;
        case MESSAGE_COMPRESSED:
                if (compression_unpack(message, serve_message, session) < 0)
                        session_refuse(session, REFUSAL_MALFORMED, NULL);
                break;
        default:
                session_refuse(session, REFUSAL_MALFORMED, NULL);
        }
}

static void refuse_version(struct session *session, unsigned version) {
        CLEANUP(free)
        char *text = string_format("the server speaks protocol version %u, and this client version %u; "
                                   "run the same version of BlueFS on both",
                                   PROTOCOL_VERSION, version);

        session_refuse(session, REFUSAL_PROTOCOL_VERSION, text);
}

/* False if the session has ended. */
static bool serve_message(void *context, struct payload *encoded) {
        struct session *session = context;
        struct message message;

        int r = message_decode(payload_bytes(encoded), &message);
        if (r == -EPROTONOSUPPORT)
                refuse_version(session, message_version(payload_bytes(encoded)));
        else if (r >= 0 && session->stage == SESSION_GREETED)
                serve_request(session, &message, encoded);
        else if (r >= 0 && session->stage == SESSION_NEW && message.type == MESSAGE_HELLO)
                greeting_hello(session, &message);
        else if (r >= 0 && session->stage == SESSION_NEW && message.type == MESSAGE_JOIN)
                greeting_join(session, &message);
        else
                session_refuse(session, REFUSAL_MALFORMED, NULL);
        return !session->ended;
}

static void on_received(void *context, struct peer_id peer, const struct public_key *key, struct payload *message) {
        struct session *session = session_of_peer(context, peer, key);

        if (!session)
                return;

        session->received += payload_bytes(message).size;
        session_hold(session, 0);
        if (!session->ended)
                serve_message(session, message);
        session_release(session, 0);
}

static void on_gone(void *context, struct peer_id peer) {
        struct session *session = session_find(context, peer);

        if (session)
                session_end(session);
}

static bool admits(void *context, const struct public_key *key) {
        const struct services *services = context;
        SCOPED(rows_release) struct rows rows = rows_snapshot(services->store, VOLUME_NONE);

        bool known = clients_know_key(&rows, key);
        if (rows.error < 0)
                log_line(LOG_LEVEL_ERROR, rows.error, "cannot read the list of clients");
        return known;
}

int server_open(const struct server_options *options, struct server **ret) {
        static const struct listener_handler handler = { admits, on_received, on_gone };
        struct kv_store *store;

        int r = data_folder_open(options->disk, options->loop, &store);
        if (r < 0)
                return r;

        /* Without it, a restore makes more conflict copies: no reason not to serve a full disk. */
        (void) device_cursors_note_start(store);

        struct server *server = NEW(struct server);
        struct services *services = &server->services;
        services->loop = options->loop;
        services->listener = options->listener;
        services->store = store;
        services->blobs = pack_blobs_new(options->disk, loop_random_u64(options->loop));
        struct store_parts parts = { store, services->blobs, options->disk };
        services->committer = committer_new(options->loop, parts, options->settings.ballast);
        services->verifier = worker_new(options->loop, "verify");
        services->reader = worker_new(options->loop, "read");
        services->inquirer = worker_new(options->loop, "inquire");
        services->compressor = worker_new(options->loop, "compress");
        services->cursor_reports.committer = services->committer;
        server->collector = collector_new(options->loop, services->committer, parts, &options->settings);

        options->listener->operations->serve(options->listener, &handler, services);
        *ret = server;
        return 0;
}

void server_close(struct server *server) {
        struct session *session, *next;

        if (!server)
                return;

        struct services *services = &server->services;
        services->listener->operations->serve(services->listener, NULL, NULL);
        HASH_ITER (hh, services->sessions, session, next)
                session_end(session);

        /* In the order in which they hand work on. */
        worker_free(services->compressor);
        worker_free(services->inquirer);
        worker_free(services->reader);
        worker_free(services->verifier);
        collector_stop(server->collector);
        committer_free(services->committer);
        collector_free(server->collector);
        services->blobs->operations->close(services->blobs);
        kv_store_close(services->store);
        free(server);
}

void server_recheck_clients(struct server *server) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(server->services.store, VOLUME_NONE);
        struct session *session, *next;
        struct client client;

        HASH_ITER (hh, server->services.sessions, session, next) {
                if (session->stage != SESSION_GREETED ||
                    (clients_get(&rows, &session->key, &client) && !client.revoked))
                        continue;
                if (rows.error < 0)
                        session_fail(session, rows.error);
                else
                        session_refuse(session, REFUSAL_REVOKED, NULL);
        }
}

void server_purge(struct server *server, usec_t older_than, purge_handler done, void *context) {
        collector_purge(server->collector, older_than, done, context);
}
