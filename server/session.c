#include "server/session.h"

#include <errno.h>

#include "common/log.h"
#include "common/outbox.h"
#include "server/callbacks.h"
#include "server/downloads.h"
#include "server/volumes.h"

/* What a request is taken to cost besides its message. */
#define REQUEST_OVERHEAD 256
#define HELD_BYTES_MAX (2 * BYTES_IN_FLIGHT_MAX)

/* A correct client never has more than the first unread in chunks and changes. Beyond it only small answers are sent,
 * and they reach the second only for a client that asks and asks, and does not listen. */
#define BACKLOG_PAUSE (BYTES_IN_FLIGHT_MAX + CHANGES_WINDOW + MESSAGE_SIZE_MAX)
#define BACKLOG_MAX (BACKLOG_PAUSE + 2 * MESSAGE_SIZE_MAX)
#define CONGESTION_RETRY (50 * MILLISECOND)
#define CONGESTION_MAX (5 * MINUTE)

/* A client needs two, but the server cannot tell when a laptop has vanished with its connections open. */
#define OPEN_SESSIONS_PER_KEY_MAX 8
/* With those that have ended and still hold memory. */
#define SESSIONS_PER_KEY_MAX 16

/* The sessions under one key. */
struct account {
        struct public_key key;
        LIST_HEAD(, session) sessions;
        UT_hash_handle hh;
};

static const char *const refusal_texts[] = {
        [REFUSAL_MALFORMED] = "the server got a message that it cannot accept; run the same version of BlueFS on both",
        [REFUSAL_PROTOCOL_VERSION] = "the server speaks another protocol; run the same version of BlueFS on both",
        [REFUSAL_REVOKED] = "this client has been revoked; ask for a new invitation",
        [REFUSAL_INVITATION_USED] = "this invitation has been used already; ask for a new one",
        [REFUSAL_INVITATION_EXPIRED] = "this invitation has expired; ask for a new one",
        [REFUSAL_NAME_TAKEN] = "another client has this name; choose another with --name",
        [REFUSAL_LIMIT] = "this client asks more of the server than it may; it will try again",
        [REFUSAL_SERVER_FAILURE] = "the server cannot use its storage; see the server's log",
};

struct session *session_find(struct services *services, struct peer_id peer) {
        struct session *session;

        HASH_FIND(hh, services->sessions, &peer, sizeof(peer), session);
        return session;
}

static struct account *account_of(struct services *services, const struct public_key *key) {
        struct account *account;

        HASH_FIND(hh, services->accounts, key, sizeof(*key), account);
        if (!account) {
                account = NEW(struct account);
                account->key = *key;
                HASH_ADD(hh, services->accounts, key, sizeof(*key), account);
        }
        return account;
}

/* The session that must go now that newest has come, or NULL. */
static struct session *find_surplus(struct session *newest) {
        struct session *each, *quietest = NULL;
        size_t count = 0, open = 0;

        LIST_FOREACH (each, &newest->account->sessions, in_account) {
                count++;
                open += !each->ended;
                if (!each->ended && (!quietest || each->last_heard <= quietest->last_heard))
                        quietest = each;
        }
        return count > SESSIONS_PER_KEY_MAX ? newest : open > OPEN_SESSIONS_PER_KEY_MAX ? quietest : NULL;
}

static void transmit(void *context, struct payload *encoded) {
        const struct session *session = context;
        struct listener *listener = session->services->listener;

        listener->operations->send(listener, session->peer, encoded);
}

struct session *session_of_peer(struct services *services, struct peer_id peer, const struct public_key *key) {
        struct session *session = session_find(services, peer);

        if (session) {
                session->last_heard = loop_now(services->loop);
                return session;
        }

        session = NEW(struct session);
        session->services = services;
        session->peer = peer;
        session->key = *key;
        session->outbox = outbox_new(services->compressor, transmit, session);
        session->last_heard = loop_now(services->loop);
        session->congested_since = USEC_NEVER;
        session->account = account_of(services, key);
        LIST_INSERT_HEAD(&session->account->sessions, session, in_account);
        HASH_ADD(hh, services->sessions, peer, sizeof(peer), session);

        struct session *surplus = find_surplus(session);
        bool is_refused = surplus == session;
        if (surplus)
                session_refuse(surplus, REFUSAL_LIMIT, "this client has too many connections; it will try again");
        return is_refused ? NULL : session;
}

static void free_if_unused(struct session *session) {
        struct account *account = session->account;

        if (!session->ended || session->holds > 0)
                return;

        stream_free(session->stream);
        downloads_free(session->downloads);
        LIST_REMOVE(session, in_account);
        if (LIST_EMPTY(&account->sessions)) {
                HASH_DELETE(hh, session->services->accounts, account);
                free(account);
        }
        free(session);
}

void session_hold(struct session *session, size_t size) {
        session->holds++;
        session->held_bytes += size + REQUEST_OVERHEAD;
        if (session->held_bytes + stream_size(session->stream) > HELD_BYTES_MAX)
                session_refuse(session, REFUSAL_LIMIT, NULL);
}

void session_release(struct session *session, size_t size) {
        session->holds--;
        session->held_bytes -= size + REQUEST_OVERHEAD;
        free_if_unused(session);
}

void session_end(struct session *session) {
        if (session->ended)
                return;

        session->ended = true;
        outbox_free(TAKE(session->outbox));
        HASH_DELETE(hh, session->services->sessions, session);

        session->holds++;
        stream_cancel(session->stream);
        downloads_cancel(session->downloads);
        session->holds--;
        free_if_unused(session);
}

void session_refuse(struct session *session, enum refusal reason, const char *detail) {
        struct listener *listener = session->services->listener;
        const char *text = detail ? detail : refusal_texts[reason];

        if (session->ended)
                return;

        CLEANUP(payload_unref)
        struct payload *message =
                message_encode(&(struct message){ MESSAGE_REFUSED, .refused = { reason, bytes_of_string(text) } });
        log_debug("refused %s: %s", session->stage == SESSION_GREETED ? session->client.name : "a peer", text);
        /* In place of what waits to be compressed, which is lost as in any broken connection. */
        transmit(session, message);
        listener->operations->drop(listener, session->peer);
        session_end(session);
}

void session_fail(struct session *session, int error) {
        log_line(LOG_LEVEL_ERROR, error, "cannot read the metadata");
        session_refuse(session, REFUSAL_SERVER_FAILURE, NULL);
}

static size_t backlog_of(const struct session *session) {
        struct listener *listener = session->services->listener;

        return listener->operations->backlog(listener, session->peer) + outbox_backlog(session->outbox);
}

void session_set_compressing(struct session *session, bool compressing) {
        outbox_set_compressing(session->outbox, compressing);
}

void session_send_encoded(struct session *session, struct payload *message) {
        if (session->ended)
                return;
        if (backlog_of(session) > BACKLOG_MAX)
                session_refuse(session, REFUSAL_LIMIT, NULL);
        else
                outbox_add(session->outbox, message);
}

void session_send(struct session *session, const struct message *message) {
        CLEANUP(payload_unref) struct payload *encoded = message_encode(message);

        session_send_encoded(session, encoded);
}

bool session_must_wait(struct session *session, struct timer *retry) {
        usec_t now = loop_now(session->services->loop);

        if (session->ended)
                return true;
        if (backlog_of(session) < BACKLOG_PAUSE) {
                session->congested_since = USEC_NEVER;
                return false;
        }

        /* A listener does not say when a backlog shrinks. */
        session->congested_since = MIN(session->congested_since, now);
        if (now - session->congested_since < CONGESTION_MAX)
                timer_start_within(retry, CONGESTION_RETRY);
        else
                session_refuse(session, REFUSAL_LIMIT, NULL);
        return true;
}

struct volume_space session_space(const struct session *session, struct rows *rows) {
        return (struct volume_space){ volume_get_state(rows).used, committer_available(session->services->committer) };
}

enum verdict verdict_of_error(int error) {
        if (error >= 0)
                return VERDICT_OK;
        if (error == -ENOSPC || error == -EDQUOT)
                return VERDICT_NO_SPACE;
        return error == -EUCLEAN ? VERDICT_DAMAGED : VERDICT_FAILED;
}
