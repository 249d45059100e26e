#include "server/callbacks.h"

#include "common/log.h"
#include "server/commit_log.h"
#include "server/fetch.h"
#include "server/mutes.h"
#include "server/volumes.h"

/* After answering so much, a stream lets the others have the loop. */
#define TURN_SIZE_MAX MIB
/* After sifting so much, an audience does the same. */
#define ROUND_SIZE_MAX (4 * MIB)
/* The newest commits, of which the streams of a round share outlines. */
#define OUTLINES_MAX 64
/* Runs of muted ids that all sessions together may have. */
#define SHARED_MUTES_MAX (32 * MUTES_MAX)
/* History is kept back to a device's cursor, so that must not stay behind for ever. */
#define SILENCE_MAX (60 * MINUTE)
/* A MUTE that has crossed more commits than this is ignored. */
#define CROSSED_COMMITS_MAX 256

/* A FETCH, a CATCH_UP or a BARRIER that waits its turn. */
struct question {
        struct message message;
        uint64_t commit; /* the newest when it arrived */
        STAILQ_ENTRY(question) in_stream;
};

/* A CHANGES that has no HEARD yet. */
struct unheard {
        size_t size;
        STAILQ_ENTRY(unheard) in_stream;
};

struct stream {
        struct session *session;
        struct audience *audience; /* NULL unless subscribed */
        struct cursor cursor;      /* all up to here has been sent */
        struct cursor scanned;     /* not before cursor: the commits between the two held only what is muted */
        usec_t silent_since;       /* when the two parted */
        struct mutes mutes;
        STAILQ_HEAD(, unheard) unheard;
        size_t unheard_size;
        STAILQ_HEAD(, question) questions;
        struct timer timer;
        TAILQ_ENTRY(stream) in_audience;
};

/* A CHANGES. Subscribers that keep up are all at the same commit, and share one. */
struct changes_page {
        struct cursor from, to;
        struct payload *message;
};

/* What the streams that take their turns on one snapshot share. Empty when zeroed. */
struct round {
        struct changes_page page;
        struct shared_outline {
                enum { OUTLINE_UNREAD, OUTLINE_DRAWN, OUTLINE_USELESS } state;
                struct commit_outline outline;
        } * outlines; /* by their distance from the newest commit; NULL in a round of one stream */
        size_t sifted_size;
};

/* One stream's pass over a page of commits. */
struct sifting {
        struct stream *stream;
        struct round *round;
        struct rows *rows;
        uint64_t head;
};

/* The subscribers of one volume. */
struct audience {
        struct volume_id volume;
        TAILQ_HEAD(stream_list, stream) streams; /* the first is the next to be told */
        struct timer timer;
        UT_hash_handle hh;
};

static void page_release(struct changes_page *page) {
        payload_unref(TAKE(page->message));
}

static void round_release(struct round *round) {
        page_release(&round->page);
        for (size_t i = 0; round->outlines && i < OUTLINES_MAX; i++)
                commit_outline_release(&round->outlines[i].outline);
        free(round->outlines);
}

static void read_page(struct rows *rows, struct cursor from, uint64_t head, struct changes_page *page) {
        SCOPED(writer_release) struct writer items = { 0 };

        page_release(page);
        page->from = from;
        page->to = commit_log_read_page(rows, from.commit, head, &items);
        if (rows->error == 0)
                page->message = message_encode(
                        &(struct message){ MESSAGE_CHANGES, .changes = { from, page->to, writer_bytes(&items) } });
}

static bool window_is_open(const struct stream *stream) {
        return stream->unheard_size < CHANGES_WINDOW;
}

static void send_page(struct stream *stream, const struct changes_page *page) {
        struct unheard *unheard = NEW(struct unheard);

        unheard->size = payload_bytes(page->message).size;
        STAILQ_INSERT_TAIL(&stream->unheard, unheard, in_stream);
        stream->unheard_size += unheard->size;
        stream->cursor = stream->scanned = page->to;
        session_send_encoded(stream->session, page->message);
}

static bool is_silent(const struct stream *stream) {
        return stream->cursor.commit < stream->scanned.commit;
}

/* items are all that is left of the commits that have been scanned. */
static void send_scanned(struct stream *stream, struct bytes items) {
        SCOPED(page_release) struct changes_page page = { stream->cursor, stream->scanned };

        page.message = message_encode(&(struct message){ MESSAGE_CHANGES, .changes = { page.from, page.to, items } });
        send_page(stream, &page);
}

/* NULL if the round has none to share. */
static const struct commit_outline *outline_of(const struct sifting *sifting, const struct commit_header *header) {
        uint64_t age = sifting->head - header->cursor.commit;

        if (!sifting->round->outlines || age >= OUTLINES_MAX)
                return NULL;

        struct shared_outline *shared = &sifting->round->outlines[age];
        if (shared->state == OUTLINE_UNREAD) {
                SCOPED(writer_release) struct writer items = { 0 };

                commit_log_read_items(sifting->rows, header, &items);
                bool drawn = sifting->rows->error == 0 && commit_outline_draw(&shared->outline, writer_bytes(&items));
                shared->state = drawn ? OUTLINE_DRAWN : OUTLINE_USELESS;
        }
        return shared->state == OUTLINE_DRAWN ? &shared->outline : NULL;
}

/* Then the stream can have the same page as the others. False when in doubt. */
static bool passes_whole(const struct sifting *sifting) {
        struct stream *stream = sifting->stream;
        struct commit_header header;
        size_t size = 0;

        if (mutes_are_empty(&stream->mutes))
                return true;
        for (uint64_t commit = stream->scanned.commit + 1; commit <= sifting->head; commit++) {
                if (size > ROUND_SIZE_MAX || !commit_log_get(sifting->rows, commit, &header))
                        return false;

                const struct commit_outline *outline = outline_of(sifting, &header);
                if (!outline || mutes_touch(&stream->mutes, outline))
                        return false;
                size += header.items_size;
        }
        return true;
}

/* So that a client which has no use for a commit costs a few look-ups, however large that is. */
static bool skips(void *context, const struct commit_header *header) {
        const struct sifting *sifting = context;
        struct stream *stream = sifting->stream;
        const struct commit_outline *outline =
                mutes_may_hide(stream->session->client.name, header) ? outline_of(sifting, header) : NULL;

        return outline && mutes_hide(&stream->mutes, outline);
}

static void sift(void *context, const struct commit_header *header, struct writer *items) {
        const struct sifting *sifting = context;

        sifting->round->sifted_size += items->size;
        mutes_sift(&sifting->stream->mutes, sifting->stream->session->client.name, header, items);
}

/* They grow with what others make, and so in all idle clients at once. */
static void limit_mutes(struct stream *stream) {
        if (stream->mutes.count * HASH_COUNT(stream->session->services->sessions) > SHARED_MUTES_MAX)
                mutes_clear(&stream->mutes);
}

static void push_sifted_page(struct sifting *sifting) {
        struct stream *stream = sifting->stream;
        struct rows *rows = sifting->rows;
        SCOPED(writer_release) struct writer items = { 0 };
        usec_t now = loop_now(stream->session->services->loop);

        struct cursor to = commit_log_sift_page(rows, stream->scanned.commit, sifting->head,
                                                &(struct commit_sieve){ skips, sift, sifting }, &items);
        limit_mutes(stream);
        if (rows->error < 0)
                return;

        if (!is_silent(stream))
                stream->silent_since = now;
        stream->scanned = to;
        if (items.size > 0 || now - stream->silent_since >= SILENCE_MAX)
                send_scanned(stream, writer_bytes(&items));
}

static void push_page(struct stream *stream, struct rows *rows, const struct volume_state *state, struct round *round) {
        struct sifting sifting = { stream, round, rows, state->head.commit };
        struct changes_page *page = &round->page;

        if (stream->scanned.commit < state->horizon) {
                session_refuse(stream->session, REFUSAL_LIMIT,
                               "too much has changed to list; the client starts afresh");
                return;
        }
        if (is_silent(stream) || !passes_whole(&sifting)) {
                push_sifted_page(&sifting);
                return;
        }

        if (!page->message || !cursor_equal(page->from, stream->cursor))
                read_page(rows, stream->cursor, state->head.commit, page);
        if (page->message)
                send_page(stream, page);
}

static enum resumption judge_cursor(struct rows *rows, struct cursor cursor, const struct volume_state *state) {
        struct commit_header header;

        if (cursor.commit == 0)
                return RESUMPTION_FRESH;
        if (!commit_log_get(rows, cursor.commit, &header) || !cursor_equal(header.cursor, cursor))
                return RESUMPTION_UNKNOWN;
        return cursor.commit < state->horizon ? RESUMPTION_FRESH : RESUMPTION_CONTINUED;
}

static struct batch catch_up(struct rows *rows, struct cursor from, struct writer *items) {
        struct volume_state state = volume_get_state(rows);

        if (judge_cursor(rows, from, &state) != RESUMPTION_CONTINUED)
                return (struct batch){ .to = state.head };
        if (from.commit == state.head.commit)
                return (struct batch){ from, from };
        return (struct batch){ from, commit_log_read_page(rows, from.commit, state.head.commit, items) };
}

/* Gives the size of the answer. A failure is this request's alone, so it gets a view of its own. */
static size_t answer_with_fill(struct session *session, struct kv *snapshot, struct cursor head,
                               const struct message *question) {
        SCOPED(rows_release) struct rows rows = rows_of(snapshot, session->client.volume);
        SCOPED(writer_release) struct writer items = { 0 };
        struct batch batch = { head, head };

        if (question->type == MESSAGE_FETCH)
                fetch_answer(&rows, &question->fetch, &items);
        else
                batch = catch_up(&rows, question->catch_up.cursor, &items);
        batch.items = writer_bytes(&items);
        if (rows.error < 0) {
                log_line(LOG_LEVEL_ERROR, rows.error, "cannot read the records that %s asks for", session->client.name);
                batch = (struct batch){ head, head };
        }

        if (question->type == MESSAGE_FETCH)
                mutes_lift(&session->stream->mutes, batch.items);
        else
                mutes_clear(&session->stream->mutes);
        session_send(session, &(struct message){ MESSAGE_FILL, question->request,
                                                 .fill = { verdict_of_error(rows.error), batch } });
        return batch.items.size;
}

static void answer_questions(struct stream *stream, struct rows *rows, struct cursor head) {
        struct session *session = stream->session;
        struct question *question;
        size_t sent = 0;

        while ((question = STAILQ_FIRST(&stream->questions))) {
                struct message message = question->message;
                uint64_t needed = message.type == MESSAGE_BARRIER ? question->commit : head.commit;

                if ((stream->audience && stream->scanned.commit < needed) || session_must_wait(session, &stream->timer))
                        return;
                if (sent >= TURN_SIZE_MAX) {
                        timer_start_within(&stream->timer, 0);
                        return;
                }

                STAILQ_REMOVE_HEAD(&stream->questions, in_stream);
                free(question);
                session_release(session, sizeof(*question));

                if (is_silent(stream) && (message.type != MESSAGE_BARRIER || !message.barrier.is_probe))
                        send_scanned(stream, (struct bytes){ 0 });
                if (message.type != MESSAGE_BARRIER)
                        sent += answer_with_fill(session, rows->kv, head, &message);
                else
                        session_send(session, &(struct message){ MESSAGE_REACHED, message.request,
                                                                 .reached = { session_space(session, rows) } });
        }
}

/* Sends one page of changes, and the answers that may follow it, all from one snapshot. */
static void take_turn(struct stream *stream, struct rows *rows, struct round *round) {
        struct session *session = stream->session;
        struct volume_state state = volume_get_state(rows);

        session_hold(session, 0);
        if (rows->error == 0 && stream->audience && stream->scanned.commit < state.head.commit &&
            window_is_open(stream) && !session_must_wait(session, &stream->timer)) {
                push_page(stream, rows, &state, round);
                if (stream->audience && stream->scanned.commit < state.head.commit && window_is_open(stream))
                        timer_start_within(&stream->timer, 0);
        }

        if (rows->error == 0)
                answer_questions(stream, rows, state.head);
        if (rows->error < 0)
                session_fail(session, rows->error);
        session_release(session, 0);
}

static struct rows snapshot_for(const struct session *session) {
        return rows_snapshot(session->services->store, session->client.volume);
}

static void advance(void *context) {
        struct stream *stream = context;
        SCOPED(rows_release) struct rows rows = snapshot_for(stream->session);
        SCOPED(round_release) struct round round = { 0 };

        take_turn(stream, &rows, &round);
}

/* Those that have been told go to the end, so that none is left out for ever by rounds that are cut short. */
static void tell_audience(void *context) {
        struct audience *audience = context;
        const struct stream *last = TAILQ_LAST(&audience->streams, stream_list);
        SCOPED(rows_release) struct rows snapshot = snapshot_for(last->session);
        SCOPED(round_release) struct round round = { 0 };

        if (last != TAILQ_FIRST(&audience->streams))
                round.outlines = memory_zeroed(OUTLINES_MAX, sizeof(*round.outlines));

        while (round.sifted_size < ROUND_SIZE_MAX) {
                SCOPED(rows_release) struct rows rows = rows_of(snapshot.kv, snapshot.volume);
                struct stream *stream = TAILQ_FIRST(&audience->streams);
                bool is_last = stream == last;

                TAILQ_REMOVE(&audience->streams, stream, in_audience);
                TAILQ_INSERT_TAIL(&audience->streams, stream, in_audience);
                rows_fail(&rows, snapshot.error);
                /* A turn may end its stream, and the audience with the last of them. */
                take_turn(stream, &rows, &round);
                if (is_last)
                        return;
        }
        timer_start_within(&audience->timer, 0);
}

static struct audience *find_audience(struct services *services, struct volume_id volume) {
        struct audience *audience;

        HASH_FIND(hh, services->audiences, &volume, sizeof(volume), audience);
        return audience;
}

void callbacks_announce(struct services *services, struct volume_id volume) {
        struct audience *audience = find_audience(services, volume);

        if (audience)
                timer_start_within(&audience->timer, 0);
}

static void join_audience(struct stream *stream) {
        struct services *services = stream->session->services;
        struct audience *audience = find_audience(services, stream->session->client.volume);

        if (!audience) {
                audience = NEW(struct audience);
                audience->volume = stream->session->client.volume;
                TAILQ_INIT(&audience->streams);
                timer_init(&audience->timer, services->loop, tell_audience, audience);
                HASH_ADD(hh, services->audiences, volume, sizeof(audience->volume), audience);
        }
        TAILQ_INSERT_TAIL(&audience->streams, stream, in_audience);
        stream->audience = audience;
}

static void leave_audience(struct stream *stream) {
        struct audience *audience = TAKE(stream->audience);

        TAILQ_REMOVE(&audience->streams, stream, in_audience);
        if (TAILQ_EMPTY(&audience->streams)) {
                timer_stop(&audience->timer);
                HASH_DELETE(hh, stream->session->services->audiences, audience);
                free(audience);
        }
}

static struct stream *stream_of(struct session *session) {
        if (!session->stream) {
                struct stream *stream = session->stream = NEW(struct stream);

                stream->session = session;
                STAILQ_INIT(&stream->unheard);
                STAILQ_INIT(&stream->questions);
                timer_init(&stream->timer, session->services->loop, advance, stream);
        }
        return session->stream;
}

void callbacks_subscribe(struct session *session, const struct message *subscribe) {
        SCOPED(rows_release) struct rows rows = snapshot_for(session);
        SCOPED(round_release) struct round round = { 0 };
        struct stream *stream = stream_of(session);
        struct volume_state state = volume_get_state(&rows);
        enum resumption resumption = judge_cursor(&rows, subscribe->subscribe.cursor, &state);

        if (rows.error < 0) {
                session_fail(session, rows.error);
        } else if (stream->audience) {
                session_refuse(session, REFUSAL_MALFORMED, NULL);
        } else {
                stream->cursor = resumption == RESUMPTION_CONTINUED ? subscribe->subscribe.cursor : state.head;
                stream->scanned = stream->cursor;
                join_audience(stream);
                session_send(session, &(struct message){ MESSAGE_SUBSCRIBED, subscribe->request,
                                                         .subscribed = { resumption, stream->cursor } });
                take_turn(stream, &rows, &round);
        }
}

void callbacks_heard(struct session *session) {
        struct stream *stream = stream_of(session);
        struct unheard *unheard = STAILQ_FIRST(&stream->unheard);
        bool was_open = window_is_open(stream);

        if (!unheard) {
                session_refuse(session, REFUSAL_MALFORMED, NULL);
                return;
        }

        STAILQ_REMOVE_HEAD(&stream->unheard, in_stream);
        stream->unheard_size -= unheard->size;
        free(unheard);
        if (!was_open)
                advance(stream);
}

/* Whether the commits that were on their way to a client at this one can announce only objects that it has never heard
 * of. It might keep any other, and then hold what it has just muted. */
static bool brings_only_novelties(const struct stream *stream, uint64_t commit) {
        SCOPED(rows_release) struct rows rows = snapshot_for(stream->session);
        struct commit_header header;

        if (stream->cursor.commit - commit > CROSSED_COMMITS_MAX)
                return false;
        while (commit < stream->cursor.commit)
                if (!commit_log_get(&rows, ++commit, &header) || !header.novel)
                        return false;
        return true;
}

void callbacks_mute(struct session *session, const struct message *mute) {
        struct stream *stream = stream_of(session);
        struct mute_lists lists = mute->mute.lists;

        /* The client may keep new objects that were on their way, and whose ids lie in the gaps. */
        if (mute->mute.commit < stream->cursor.commit)
                lists.gaps.size = 0;
        if (!stream->audience || mute->mute.commit > stream->cursor.commit)
                session_refuse(session, REFUSAL_MALFORMED, NULL);
        else if (brings_only_novelties(stream, mute->mute.commit))
                mutes_add(&stream->mutes, &lists);
}

void callbacks_ask(struct session *session, const struct message *question) {
        SCOPED(rows_release) struct rows rows = snapshot_for(session);
        SCOPED(round_release) struct round round = { 0 };
        struct stream *stream = stream_of(session);
        struct question *waiting = NEW(struct question);

        waiting->message = *question;
        if (question->type == MESSAGE_BARRIER)
                waiting->commit = volume_get_state(&rows).head.commit;
        STAILQ_INSERT_TAIL(&stream->questions, waiting, in_stream);
        session_hold(session, sizeof(*waiting));
        take_turn(stream, &rows, &round);
}

size_t stream_size(const struct stream *stream) {
        return stream ? mutes_size(&stream->mutes) : 0;
}

void stream_cancel(struct stream *stream) {
        struct question *question;

        if (!stream)
                return;

        timer_stop(&stream->timer);
        if (stream->audience)
                leave_audience(stream);
        while ((question = STAILQ_FIRST(&stream->questions))) {
                STAILQ_REMOVE_HEAD(&stream->questions, in_stream);
                free(question);
                session_release(stream->session, sizeof(*question));
        }
}

void stream_free(struct stream *stream) {
        struct unheard *unheard;

        if (!stream)
                return;

        while ((unheard = STAILQ_FIRST(&stream->unheard))) {
                STAILQ_REMOVE_HEAD(&stream->unheard, in_stream);
                free(unheard);
        }
        mutes_clear(&stream->mutes);
        free(stream);
}
