#include "server/downloads.h"

#include <errno.h>

#include "common/log.h"
#include "server/chunk_index.h"

#define TURN_SIZE_MAX MIB
#define TURN_CHUNKS_MAX 256

struct get {
        uint64_t request;
        struct payload *encoded;
        struct reader ids; /* that have not been given to the reader yet */
        STAILQ_ENTRY(get) in_session;
};

struct wanted_chunk {
        uint64_t request;
        struct chunk_id id;
        struct payload *answer; /* set by the worker */
};

struct downloads {
        struct session *session;
        STAILQ_HEAD(, get) gets;
        struct timer timer;

        bool reading; /* then the rest is the worker's */
        struct job job;
        struct wanted_chunk turn[TURN_CHUNKS_MAX];
        size_t turn_count;
};

static struct payload *read_answer(const struct session *session, const struct wanted_chunk *chunk) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(session->services->store, session->client.volume);
        CLEANUP(payload_unref) struct payload *data = NULL;
        struct message answer = { MESSAGE_CHUNK, chunk->request, .chunk = { chunk->id } };

        int r = chunk_index_read(&rows, session->services->blobs, &chunk->id, &data);
        if (r < 0 && r != -ENOENT)
                log_line(LOG_LEVEL_ERROR, r, "cannot read a chunk that %s asks for", session->client.name);

        answer.chunk.verdict = r == -ENOENT ? VERDICT_MISSING_CHUNKS : verdict_of_error(r);
        if (r >= 0)
                answer.chunk.data = payload_bytes(data);
        return message_encode(&answer);
}

static void read_turn(struct job *job) {
        struct downloads *downloads = CONTAINER_OF(job, struct downloads, job);
        size_t size = 0;

        for (size_t i = 0; i < downloads->turn_count && size < TURN_SIZE_MAX; i++) {
                downloads->turn[i].answer = read_answer(downloads->session, &downloads->turn[i]);
                size += payload_bytes(downloads->turn[i].answer).size;
        }
}

static void drop_first_get(struct downloads *downloads) {
        struct get *get = STAILQ_FIRST(&downloads->gets);
        size_t size = payload_bytes(get->encoded).size;

        STAILQ_REMOVE_HEAD(&downloads->gets, in_session);
        payload_unref(get->encoded);
        free(get);
        session_release(downloads->session, size);
}

static void fill_turn(struct downloads *downloads) {
        struct get *get;

        while (downloads->turn_count < TURN_CHUNKS_MAX && (get = STAILQ_FIRST(&downloads->gets))) {
                if (reader_more(&get->ids))
                        downloads->turn[downloads->turn_count++] =
                                (struct wanted_chunk){ get->request, read_chunk_id(&get->ids) };
                else
                        drop_first_get(downloads);
        }
}

static void start_turn(void *context) {
        struct downloads *downloads = context;
        struct session *session = downloads->session;

        if (downloads->reading)
                return;

        session_hold(session, 0);
        fill_turn(downloads);
        if (downloads->turn_count == 0 || session_must_wait(session, &downloads->timer)) {
                session_release(session, 0);
                return;
        }
        downloads->reading = true;
        worker_submit(session->services->reader, &downloads->job);
}

static void finish_turn(struct job *job) {
        struct downloads *downloads = CONTAINER_OF(job, struct downloads, job);
        struct session *session = downloads->session;
        size_t sent = 0;

        for (; sent < downloads->turn_count && downloads->turn[sent].answer; sent++) {
                session_send_encoded(session, downloads->turn[sent].answer);
                payload_unref(downloads->turn[sent].answer);
        }
        downloads->turn_count -= sent;
        memmove(downloads->turn, downloads->turn + sent, downloads->turn_count * sizeof(*downloads->turn));

        downloads->reading = false;
        start_turn(downloads);
        session_release(session, 0);
}

static struct downloads *downloads_of(struct session *session) {
        if (!session->downloads) {
                struct downloads *downloads = session->downloads = NEW(struct downloads);

                downloads->session = session;
                downloads->job = (struct job){ read_turn, finish_turn };
                STAILQ_INIT(&downloads->gets);
                timer_init(&downloads->timer, session->services->loop, start_turn, downloads);
        }
        return session->downloads;
}

void downloads_get(struct session *session, const struct message *get, struct payload *encoded) {
        struct downloads *downloads = downloads_of(session);
        struct get *waiting = NEW(struct get);

        *waiting = (struct get){ get->request, payload_ref(encoded), reader_of(get->get.ids) };
        STAILQ_INSERT_TAIL(&downloads->gets, waiting, in_session);
        session_hold(session, payload_bytes(encoded).size);
        start_turn(downloads);
}

/* Chunks are read before they are said to be there: else a good copy of a damaged file would never be sent. */
struct have {
        struct job job;
        struct session *session;
        uint64_t request;
        struct payload *ids;
        struct writer lacking;
        int error;
};

static void find_lacking(struct job *job) {
        struct have *have = CONTAINER_OF(job, struct have, job);
        const struct services *services = have->session->services;
        SCOPED(rows_release) struct rows rows = rows_snapshot(services->store, have->session->client.volume);
        SCOPED(present_blobs_release) struct present_blobs present = { 0 };
        struct indexed_chunk chunk;
        uint64_t read = 0; /* no correct client asks about more than it may have in flight */

        for (struct reader ids = reader_of(payload_bytes(have->ids)); reader_more(&ids);) {
                struct chunk_id id = read_chunk_id(&ids);

                bool listed = chunk_index_get(&rows, &id, &chunk);
                read += listed ? chunk.size : 0;
                if (!listed ||
                    (read <= BYTES_IN_FLIGHT_MAX && !chunk_index_is_sound(&rows, services->blobs, &present, &id)))
                        write_chunk_id(&have->lacking, &id);
        }
        have->error = rows.error;
}

static void answer_have(struct job *job) {
        struct have *have = CONTAINER_OF(job, struct have, job);

        if (have->error < 0)
                session_fail(have->session, have->error);
        else
                session_send(have->session, &(struct message){ MESSAGE_LACKING, have->request,
                                                               .lacking = { writer_bytes(&have->lacking) } });
        session_release(have->session, payload_bytes(have->ids).size);
        payload_unref(have->ids);
        writer_release(&have->lacking);
        free(have);
}

void downloads_have(struct session *session, const struct message *message) {
        struct have *have = NEW(struct have);

        *have = (struct have){
                { find_lacking, answer_have }, session, message->request, payload_copy(message->have.ids)
        };
        session_hold(session, message->have.ids.size);
        worker_submit(session->services->reader, &have->job);
}

void downloads_cancel(struct downloads *downloads) {
        if (!downloads)
                return;

        timer_stop(&downloads->timer);
        while (!STAILQ_EMPTY(&downloads->gets))
                drop_first_get(downloads);
}

void downloads_free(struct downloads *downloads) {
        free(downloads);
}
