/* One connection of a client: who it is, and how much of the server's memory it takes. Loop thread only.
 *
 * A request that is answered later holds its session. A session that has ended sends nothing more, and is freed when
 * the last hold goes. */
#pragma once

#include <bsd/sys/queue.h>
#include <uthash.h>

#include "server/clients.h"
#include "server/device_cursors.h"

/* What all sessions use. */
struct services {
        struct loop *loop;
        struct listener *listener;
        struct kv_store *store;
        struct blob_store *blobs;
        struct committer *committer;
        struct worker *verifier, *reader; /* of chunks that come in, and of those that go out */
        struct worker *inquirer;          /* reads for server/inquiries.h */
        struct worker *compressor;
        struct cursor_reports cursor_reports;
        struct audience *audiences; /* by volume */
        struct session *sessions;   /* those that have not ended, by peer */
        struct account *accounts;   /* by key */
};

struct session {
        struct services *services;
        struct peer_id peer;
        struct public_key key;
        enum { SESSION_NEW, SESSION_JOINING, SESSION_GREETED } stage;
        bool ended;
        struct client client; /* once greeted, as are the keys */
        struct volume_keys keys;

        struct stream *stream;       /* of server/callbacks.h */
        struct downloads *downloads; /* of server/downloads.h */
        struct ask *asks;            /* of server/inquiries.h; the first is at work */
        unsigned verifying;          /* requests that are with the verifier */
        enum verdict put_failure;    /* why a chunk was not stored since the last COMMIT; else 0 */

        struct outbox *outbox; /* of common/outbox.h; NULL once it has ended */
        uint64_t received;     /* bytes, as they crossed the wire */

        size_t holds, held_bytes;
        usec_t last_heard, congested_since;
        struct account *account;
        LIST_ENTRY(session) in_account;
        UT_hash_handle hh;
};

/* The peer's session, which starts now if it has none. NULL if the peer has been refused instead. */
struct session *session_of_peer(struct services *services, struct peer_id peer, const struct public_key *key);
/* NULL if it has none. */
struct session *session_find(struct services *services, struct peer_id peer);

/* size is that of the memory which the request keeps. A session that, with its mutes, holds more than a correct client
 * can make it hold is refused; the hold counts all the same. */
void session_hold(struct session *session, size_t size);
void session_release(struct session *session, size_t size);

/* As its client asks. */
void session_set_compressing(struct session *session, bool compressing);

/* Each of these may end the session, which its caller must therefore hold. */
void session_send(struct session *session, const struct message *message);
void session_send_encoded(struct session *session, struct payload *message);
/* Says why, and ends it. detail, if not NULL, replaces the usual text. */
void session_refuse(struct session *session, enum refusal reason, const char *detail);
/* Logs that the store could not be read, and refuses. */
void session_fail(struct session *session, int error);
/* Whether large answers must wait, as the client is not taking what it has been sent. Then starts retry. */
bool session_must_wait(struct session *session, struct timer *retry);

/* The peer is gone, or is to be told nothing more. */
void session_end(struct session *session);

/* For a WELCOME or a REACHED. */
struct volume_space session_space(const struct session *session, struct rows *rows);

/* How to tell a client of a failure of the store or of the blobs. */
enum verdict verdict_of_error(int error);
