#include "server/uploads.h"

#include <errno.h>

#include "common/log.h"
#include "server/apply.h"
#include "server/callbacks.h"
#include "server/chunk_index.h"

/* The COMMIT that names the chunks is usually just behind them, and can then share their syncs. */
#define PUT_PATIENCE (5 * MILLISECOND)

/* Workers read only those fields of the session that were set when it was greeted. */
struct upload {
        struct job verification;
        struct store_task task;
        struct session *session;
        struct payload *encoded;
        struct message message;
};

struct added_chunk {
        struct chunk_id id;
        struct indexed_chunk index;
};

struct put {
        struct upload upload;
        bool forged;    /* a chunk does not match its id */
        int add_result; /* of adding the blobs */
        int result;     /* of that, and of their flush */
        ARRAY(struct added_chunk) added;
};

struct commit {
        struct upload upload;
        bool revoked;
        struct applied applied;
};

static void pass_to_committer(struct job *job) {
        struct upload *upload = CONTAINER_OF(job, struct upload, verification);

        upload->session->verifying--;
        committer_submit(upload->session->services->committer, &upload->task);
}

/* verify may be NULL. */
static void upload_start(struct upload *upload, struct session *session, const struct message *message,
                         struct payload *encoded, void (*verify)(struct job *job)) {
        upload->session = session;
        upload->encoded = payload_ref(encoded);
        upload->message = *message;
        upload->task.volume = session->client.volume;
        upload->task.size = payload_bytes(encoded).size;
        session_hold(session, upload->task.size);

        if (verify) {
                upload->verification = (struct job){ verify, pass_to_committer };
                session->verifying++;
                worker_submit(session->services->verifier, &upload->verification);
        } else {
                committer_submit(session->services->committer, &upload->task);
        }
}

static void upload_release(struct upload *upload) {
        payload_unref(upload->encoded);
        session_release(upload->session, upload->task.size);
}

static bool next_chunk(struct reader *chunks, struct chunk_id *ret_id, struct bytes *ret_data) {
        if (!reader_more(chunks))
                return false;
        *ret_id = read_chunk_id(chunks);
        *ret_data = read_bytes(chunks, MESSAGE_SIZE_MAX);
        return true;
}

static void verify_chunks(struct job *job) {
        struct put *put = CONTAINER_OF(job, struct put, upload.verification);
        struct reader chunks = reader_of(put->upload.message.put.chunks);
        struct chunk_id id;
        struct bytes data;

        while (!put->forged && next_chunk(&chunks, &id, &data)) {
                struct chunk_id actual = chunk_id_of(&put->upload.session->keys, data);
                put->forged = !chunk_id_equal(&actual, &id);
        }
}

static void add_chunks(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        struct put *put = CONTAINER_OF(task, struct put, upload.task);
        struct reader chunks = reader_of(put->upload.message.put.chunks);
        SCOPED(present_blobs_release) struct present_blobs present = { 0 };
        struct added_chunk chunk;
        struct bytes data;

        while (!put->forged && next_chunk(&chunks, &chunk.id, &data)) {
                /* One that is there but damaged is replaced. */
                if (chunk_index_is_sound(rows, group->blobs, &present, &chunk.id))
                        continue;

                chunk.index = (struct indexed_chunk){ (uint32_t) data.size, .stored = group->time.seconds };
                put->add_result = rows->error < 0 ? rows->error
                                                  : group->blobs->operations->add(group->blobs, &chunk.id, data,
                                                                                  BLOB_NEW, &chunk.index.location);
                if (put->add_result < 0)
                        return;
                chunk_index_put(rows, &chunk.id, &chunk.index);
                ARRAY_APPEND(&put->added, chunk);
        }
}

static void index_chunks(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        struct put *put = CONTAINER_OF(task, struct put, upload.task);
        struct indexed_chunk known;

        put->result = group->flush_result < 0 ? group->flush_result : put->add_result;
        if (group->flush_result < 0 || put->added.count == 0)
                return;
        if (group->full) {
                put->result = -ENOSPC;
                return;
        }

        struct volume_state state = volume_get_state(rows);
        ARRAY_FOREACH (chunk, &put->added) {
                if (!chunk_index_get(rows, &chunk->id, &known))
                        state.used += chunk->index.size;
                chunk_index_put(rows, &chunk->id, &chunk->index);
        }
        volume_put_state(rows, &state);
}

static void finish_put(struct store_task *task, int result) {
        struct put *put = CONTAINER_OF(task, struct put, upload.task);
        struct session *session = put->upload.session;
        enum verdict verdict = verdict_of_error(result < 0 ? result : put->result);

        if (put->result < 0 && session->put_failure == 0)
                log_line(LOG_LEVEL_ERROR, put->result, "cannot store the data that %s sends", session->client.name);
        if (verdict != VERDICT_OK)
                session->put_failure = verdict;

        session_send(session,
                     &(struct message){ MESSAGE_STORED, put->upload.message.request,
                                        .stored = { put->forged ? VERDICT_INVALID : verdict, session->received } });
        upload_release(&put->upload);
        free(put->added.items);
        free(put);
}

void uploads_put(struct session *session, const struct message *put, struct payload *encoded) {
        if (session->client.read_only) {
                session_send(session,
                             &(struct message){ MESSAGE_STORED, put->request, .stored = { VERDICT_READ_ONLY } });
                return;
        }

        struct put *pending = NEW(struct put);
        pending->upload.task = (struct store_task){ add_chunks, index_chunks, finish_put, .patience = PUT_PATIENCE };
        upload_start(&pending->upload, session, put, encoded, verify_chunks);
}

static void apply_commit(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        struct commit *commit = CONTAINER_OF(task, struct commit, upload.task);
        const struct session *session = commit->upload.session;
        struct commit_setting setting = { session->client.name, group->time,  group->seed,
                                          group->blobs,         session->key, group->full };
        struct client client;

        /* Asked within the writer, so that no commit can follow a revocation, whoever made that. */
        commit->revoked = !clients_get(rows, &session->key, &client) || client.revoked;
        if (!commit->revoked)
                apply_transaction(rows, &setting, &commit->upload.message.commit, &commit->applied);
}

static void send_outcome(struct session *session, const struct message *commit, struct outcome outcome) {
        outcome.transaction = commit->commit.id;
        session_send(session, &(struct message){ MESSAGE_COMMITTED, commit->request, .committed = outcome });
}

static void finish_commit(struct store_task *task, int result) {
        struct commit *commit = CONTAINER_OF(task, struct commit, upload.task);
        const struct message *message = &commit->upload.message;
        struct session *session = commit->upload.session;
        struct applied *applied = &commit->applied;

        if (result < 0)
                send_outcome(session, message, (struct outcome){ .verdict = verdict_of_error(result) });
        else if (commit->revoked)
                session_refuse(session, REFUSAL_REVOKED, NULL);
        else if (applied->verdict == VERDICT_MISSING_CHUNKS && session->put_failure != 0)
                send_outcome(session, message, (struct outcome){ .verdict = session->put_failure });
        else
                send_outcome(session, message,
                             (struct outcome){ .verdict = applied->verdict,
                                               .commit = applied->commit,
                                               .forwards = writer_bytes(&applied->forwards),
                                               .missing = writer_bytes(&applied->missing),
                                               .objects = writer_bytes(&applied->objects),
                                               .forked = applied->forked });

        if (result == 0 && applied->forked)
                log_warning("the home of %s has been copied, or restored from a backup; the work of both lines is kept",
                            session->client.name);
        if (result == 0 && applied->verdict == VERDICT_INVALID)
                log_warning("%s has sent a transaction that is not valid; it was not applied", session->client.name);
        if (result == 0 && applied->verdict == VERDICT_DAMAGED)
                log_warning("a transaction of %s has met damaged metadata; it was not applied", session->client.name);

        /* Even a commit that has failed may have reached the disk. */
        callbacks_announce(session->services, task->volume);
        session->put_failure = 0;
        upload_release(&commit->upload);
        applied_release(applied);
        free(commit);
}

static void keep_place(__attribute__((unused)) struct job *job) {
}

void uploads_commit(struct session *session, const struct message *commit, struct payload *encoded) {
        if (session->client.read_only) {
                send_outcome(session, commit, (struct outcome){ .verdict = VERDICT_READ_ONLY });
                return;
        }

        struct commit *pending = NEW(struct commit);
        pending->upload.task = (struct store_task){ .change = apply_commit, .done = finish_commit };
        upload_start(&pending->upload, session, commit, encoded, session->verifying > 0 ? keep_place : NULL);
}
