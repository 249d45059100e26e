#include "devices/remote_uploads.h"

#include <assert.h>
#include <bsd/sys/queue.h>
#include <errno.h>
#include <uthash.h>

#include "common/chunker.h"
#include "devices/remote_window.h"

#define PUT_SIZE_TARGET ((size_t) (256 * KIB))
/* A burst with less is sent at once: asking first would cost a round trip to save less than one. */
#define ASK_FIRST_SIZE (256 * KIB)
#define QUESTIONS_MAX 8
/* No less than what a message holds beside its chunks or changes, and what a PUT holds for each chunk. */
#define OVERHEAD 64

enum piece_state { PIECE_UNKNOWN, PIECE_LACKING, PIECE_HELD };

/* A chunk that no earlier unfinished burst has. A COMMIT sees every PUT before it, so once is enough. */
struct piece {
        const struct write_record *record;
        enum piece_state state; /* on the server, before it is sent */
        uint64_t question;      /* the HAVE that asks about it */
        UT_hash_handle hh;
};

struct upload {
        struct write_burst *burst;
        struct piece *pieces;
        size_t piece_count;
        size_t asked, sent;      /* each counts pieces from the first */
        uint64_t commit_request; /* 0 until the transaction has been sent */
        TAILQ_ENTRY(upload) queue;
};

TAILQ_HEAD(upload_list, upload);

/* A HAVE with no answer yet. */
struct question {
        uint64_t request;
        struct piece *pieces;
        size_t count;
        TAILQ_ENTRY(question) queue;
};

/* A PUT with no answer yet. */
struct put {
        uint64_t request;
        struct window_ticket ticket;
        TAILQ_ENTRY(put) queue;
};

struct remote_uploads {
        struct loop *loop;
        struct remote_link *link;

        struct upload_list all;
        struct upload *asking, *sending; /* the first with something left to ask, and to send; or NULL */
        struct piece *pieces;            /* of all, by chunk id */

        TAILQ_HEAD(, question) questions;
        size_t question_count;
        TAILQ_HEAD(, put) puts;
        struct window window;
        /* Outside the window: a COMMIT is answered after a sync, which says nothing about the link. */
        size_t commit_bytes;

        /* At the last STORED. */
        uint64_t received;
        usec_t stored_at;
};

struct remote_uploads *uploads_new(struct remote_link *link, struct loop *loop) {
        struct remote_uploads *uploads = NEW(struct remote_uploads);

        uploads->loop = loop;
        uploads->link = link;
        uploads->window = window_new(UPLOAD_BYTES_IN_FLIGHT_MAX);
        TAILQ_INIT(&uploads->all);
        TAILQ_INIT(&uploads->questions);
        TAILQ_INIT(&uploads->puts);
        return uploads;
}

void uploads_free(struct remote_uploads *uploads) {
        free(uploads);
}

static const struct transaction *transaction_of(const struct upload *upload) {
        return &upload->burst->records[upload->burst->count - 1]->transaction;
}

static size_t commit_size(const struct upload *upload) {
        return transaction_of(upload)->changes.size + OVERHEAD;
}

static struct piece *find_piece(struct remote_uploads *uploads, const struct chunk_id *id) {
        struct piece *piece;

        HASH_FIND(hh, uploads->pieces, id, sizeof(*id), piece);
        return piece;
}

void uploads_add(struct remote_uploads *uploads, struct write_burst *burst) {
        struct upload *upload = NEW(struct upload);
        uint64_t size = 0;

        assert(burst->count > 0 && burst->records[burst->count - 1]->kind == WRITE_TRANSACTION);
        upload->burst = burst;
        upload->pieces = memory_zeroed(burst->count, sizeof(struct piece));

        for (size_t i = 0; i + 1 < burst->count; i++) {
                const struct write_record *record = burst->records[i];

                assert(record->kind == WRITE_CHUNK);
                if (find_piece(uploads, &record->chunk))
                        continue;

                struct piece *piece = &upload->pieces[upload->piece_count++];
                piece->record = record;
                HASH_ADD_KEYPTR(hh, uploads->pieces, &record->chunk, sizeof(record->chunk), piece);
                size += payload_bytes(record->payload).size;
        }
        bool asks = size > ASK_FIRST_SIZE || burst->records[burst->count - 1]->familiar;
        while (!asks && upload->asked < upload->piece_count)
                upload->pieces[upload->asked++].state = PIECE_LACKING;

        TAILQ_INSERT_TAIL(&uploads->all, upload, queue);
        if (!uploads->asking)
                uploads->asking = upload;
        if (!uploads->sending)
                uploads->sending = upload;
}

static void ask(struct remote_uploads *uploads, struct upload *upload) {
        SCOPED(writer_release) struct writer ids = { 0 };
        struct question *question = NEW(struct question);

        question->pieces = &upload->pieces[upload->asked];
        question->count = MIN(upload->piece_count - upload->asked, CHUNKS_PER_MESSAGE_MAX);
        upload->asked += question->count;
        for (size_t i = 0; i < question->count; i++)
                write_chunk_id(&ids, &question->pieces[i].record->chunk);

        struct message message = { .type = MESSAGE_HAVE, .have = { writer_bytes(&ids) } };
        question->request = link_send(uploads->link, LANE_BULK, &message, 1);
        for (size_t i = 0; i < question->count; i++)
                question->pieces[i].question = question->request;
        TAILQ_INSERT_TAIL(&uploads->questions, question, queue);
        uploads->question_count++;
}

/* For every queued burst, so that the answer is here by the time that its turn comes. */
static void ask_ahead(struct remote_uploads *uploads) {
        while (uploads->asking) {
                struct upload *upload = uploads->asking;

                if (upload->asked == upload->piece_count)
                        uploads->asking = TAILQ_NEXT(upload, queue);
                else if (uploads->question_count < QUESTIONS_MAX)
                        ask(uploads, upload);
                else
                        return;
        }
}

static bool fits_in_flight(const struct remote_uploads *uploads, size_t size) {
        return uploads->window.bytes + uploads->commit_bytes + size <= UPLOAD_BYTES_IN_FLIGHT_MAX;
}

/* Its first unsent piece is one that the server lacks. */
static void send_put(struct remote_uploads *uploads, struct upload *upload) {
        SCOPED(writer_release) struct writer chunks = { 0 };
        size_t target = MIN(PUT_SIZE_TARGET, uploads->window.size / 2), count = 0;
        struct put *put = NEW(struct put);

        for (; upload->sent < upload->piece_count && count < CHUNKS_PER_MESSAGE_MAX; upload->sent++) {
                const struct piece *piece = &upload->pieces[upload->sent];
                struct bytes data = payload_bytes(piece->record->payload);

                if (piece->state == PIECE_HELD)
                        continue;
                if (piece->state == PIECE_UNKNOWN || (count > 0 && chunks.size + data.size > target))
                        break;
                write_chunk_id(&chunks, &piece->record->chunk);
                write_bytes(&chunks, data);
                count++;
        }

        struct message message = { .type = MESSAGE_PUT, .put = { writer_bytes(&chunks) } };
        put->request = link_send(uploads->link, LANE_BULK, &message, 1);
        put->ticket = window_enter(&uploads->window, chunks.size + OVERHEAD, loop_now(uploads->loop));
        TAILQ_INSERT_TAIL(&uploads->puts, put, queue);
}

static void send_commit(struct remote_uploads *uploads, struct upload *upload) {
        struct message message = { .type = MESSAGE_COMMIT, .commit = *transaction_of(upload) };

        upload->commit_request = link_send(uploads->link, LANE_BULK, &message, 1);
        uploads->commit_bytes += commit_size(upload);
        uploads->sending = TAILQ_NEXT(upload, queue);
}

/* Sends the next message of an upload, if it can go now. */
static bool send_next(struct remote_uploads *uploads, struct upload *upload) {
        while (upload->sent < upload->piece_count && upload->pieces[upload->sent].state == PIECE_HELD)
                upload->sent++;

        if (upload->sent == upload->piece_count) {
                if (!fits_in_flight(uploads, commit_size(upload)))
                        return false;
                send_commit(uploads, upload);
                return true;
        }

        if (upload->pieces[upload->sent].state == PIECE_UNKNOWN || !window_has_room(&uploads->window) ||
            !fits_in_flight(uploads, MAX(PUT_SIZE_TARGET, CHUNK_SIZE_MAX) + 2 * OVERHEAD))
                return false;
        send_put(uploads, upload);
        return true;
}

void uploads_send(struct remote_uploads *uploads) {
        ask_ahead(uploads);
        while (uploads->sending && send_next(uploads, uploads->sending))
                continue;
}

static int receive_lacking(struct remote_uploads *uploads, const struct message *message) {
        struct question *question;

        TAILQ_FOREACH (question, &uploads->questions, queue)
                if (question->request == message->request)
                        break;
        if (!question)
                return -EBADMSG;

        for (size_t i = 0; i < question->count; i++)
                question->pieces[i].state = PIECE_HELD;
        for (struct reader ids = reader_of(message->lacking.ids); reader_more(&ids);) {
                struct chunk_id id = read_chunk_id(&ids);
                struct piece *piece = find_piece(uploads, &id);

                if (!piece || piece->question != question->request)
                        return -EBADMSG;
                piece->state = PIECE_LACKING;
        }

        TAILQ_REMOVE(&uploads->questions, question, queue);
        uploads->question_count--;
        free(question);
        return 0;
}

/* Only while more waits, here or on its way: the time of a burst's end is mostly that of the server's disk. */
static void time_upload(struct remote_uploads *uploads, const struct window_ticket *ticket, uint64_t received) {
        usec_t now = loop_now(uploads->loop);
        usec_t start = MAX(uploads->stored_at, ticket->sent + link_round_trip(uploads->link));
        uint64_t wire_size = MIN(received - MIN(uploads->received, received), uploads->window.bytes);

        if (uploads->sending || (wire_size > 0 && wire_size < uploads->window.bytes / 2))
                link_note_upload(uploads->link, wire_size, ticket->size, now - MIN(start, now));
        uploads->received = received;
        uploads->stored_at = now;
}

/* Whatever its verdict: if chunks were not stored, the COMMIT that needs them says so. */
static int receive_stored(struct remote_uploads *uploads, const struct message *message) {
        struct put *put;

        TAILQ_FOREACH (put, &uploads->puts, queue)
                if (put->request == message->request)
                        break;
        if (!put)
                return -EBADMSG;

        time_upload(uploads, &put->ticket, message->stored.received);
        window_leave(&uploads->window, &put->ticket, loop_now(uploads->loop), link_round_trip(uploads->link));
        TAILQ_REMOVE(&uploads->puts, put, queue);
        free(put);
        return 0;
}

/* It is on no list any more, and its pieces are in no table. */
static void finish(struct upload *upload, int result, const struct outcome *outcome) {
        upload->burst->done(upload->burst, result, outcome);
        free(upload->pieces);
        free(upload);
}

static int receive_committed(struct remote_uploads *uploads, const struct message *message) {
        struct upload *upload = TAILQ_FIRST(&uploads->all);

        if (!upload || upload->commit_request == 0 || upload->commit_request != message->request ||
            !version_equal(message->committed.transaction, transaction_of(upload)->id))
                return -EBADMSG;
        if (message->committed.verdict == VERDICT_OK && message->committed.commit == 0)
                return -EBADMSG;

        for (size_t i = 0; i < upload->piece_count && uploads->pieces; i++)
                HASH_DEL(uploads->pieces, &upload->pieces[i]);
        uploads->commit_bytes -= commit_size(upload);
        if (uploads->asking == upload)
                uploads->asking = TAILQ_NEXT(upload, queue);
        TAILQ_REMOVE(&uploads->all, upload, queue);
        finish(upload, 0, &message->committed);
        return 0;
}

int uploads_receive(struct remote_uploads *uploads, const struct message *message) {
        if (message->type == MESSAGE_LACKING)
                return receive_lacking(uploads, message);
        if (message->type == MESSAGE_STORED)
                return receive_stored(uploads, message);
        return receive_committed(uploads, message);
}

static void forget_messages(struct remote_uploads *uploads) {
        struct question *question, *next_question;
        struct put *put, *next_put;

        TAILQ_FOREACH_SAFE (question, &uploads->questions, queue, next_question)
                free(question);
        TAILQ_FOREACH_SAFE (put, &uploads->puts, queue, next_put)
                free(put);
        TAILQ_INIT(&uploads->questions);
        TAILQ_INIT(&uploads->puts);
        uploads->question_count = 0;
        uploads->commit_bytes = 0;
        uploads->received = 0;
        uploads->window = window_new(UPLOAD_BYTES_IN_FLIGHT_MAX);
}

bool uploads_fail(struct remote_uploads *uploads, int error) {
        struct upload_list failed = TAILQ_HEAD_INITIALIZER(failed);
        struct upload *upload, *next;

        forget_messages(uploads);
        HASH_CLEAR(hh, uploads->pieces);
        TAILQ_CONCAT(&failed, &uploads->all, queue);
        uploads->asking = uploads->sending = NULL;

        bool any = !TAILQ_EMPTY(&failed);
        TAILQ_FOREACH_SAFE (upload, &failed, queue, next)
                finish(upload, error, NULL);
        return any;
}
