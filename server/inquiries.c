#include "server/inquiries.h"

#include <errno.h>

#include "common/log.h"
#include "server/callbacks.h"
#include "server/events.h"
#include "server/outcomes.h"
#include "server/path_versions.h"
#include "server/resolution.h"
#include "server/restoration.h"

/* Workers read only those fields of the session that were set when it was greeted. */
struct ask {
        struct session *session;
        struct ask *next;
        uint64_t request;
        struct payload *encoded;
        struct investigation investigation;
        struct job reading;
        struct store_task task;

        /* Set by a worker. */
        int error;
        bool repeated, revoked;
        struct progress progress;
};

static bool is_applied(struct rows *rows, struct version transaction) {
        return outcomes_commit_of(rows, transaction) != 0;
}

static void mark_applied(struct draft *draft, struct version transaction) {
        outcomes_remember(&draft->rows, transaction, draft_commit_number(draft), (struct bytes){ 0 });
}

static void list_unapplied(struct rows *rows, struct investigation *investigation) {
        for (struct reader rest = reader_of(investigation->inquiry.versions); reader_more(&rest);) {
                struct version version = read_version(&rest);

                if (!is_applied(rows, version))
                        write_version(&investigation->items, version);
        }
}

static const struct {
        /* May be NULL. */
        void (*read)(struct rows *rows, struct investigation *investigation);
        /* Of a kind that changes the volume. It is run again if the store asks for that. */
        struct progress (*change)(struct draft *draft, const struct investigation *investigation);
} handlers[INQUIRY_KIND_LAST + 1] = {
        [INQUIRY_UNAPPLIED] = { list_unapplied },       [INQUIRY_CONFLICTS] = { resolution_list },
        [INQUIRY_HISTORY] = { path_versions_list },     [INQUIRY_EVENTS] = { events_list },
        [INQUIRY_RESOLVE] = { NULL, resolution_apply }, [INQUIRY_RESTORE] = { restoration_plan, restoration_apply },
};

static void send_answer(struct ask *ask, enum verdict verdict) {
        SCOPED(writer_release) struct writer body = { 0 };
        struct answer answer = ask->investigation.answer;

        answer.items = writer_bytes(&ask->investigation.items);
        if (verdict == VERDICT_OK)
                write_answer(&body, &answer);
        session_send(ask->session,
                     &(struct message){ MESSAGE_ANSWER, ask->request, .answer = { verdict, writer_bytes(&body) } });
}

static void ask_free(struct ask *ask) {
        session_release(ask->session, payload_bytes(ask->encoded).size + sizeof(*ask));
        payload_unref(ask->encoded);
        writer_release(&ask->investigation.items);
        free(ask->investigation.revivals.items);
        free(ask);
}

static void finish(struct ask *ask, int error) {
        struct session *session = ask->session;

        if (ask->error < 0)
                log_line(LOG_LEVEL_ERROR, ask->error, "cannot serve an inquiry of %s", session->client.name);
        send_answer(ask, verdict_of_error(error));

        session->asks = ask->next;
        while (session->ended && session->asks) {
                struct ask *unwanted = session->asks;

                session->asks = unwanted->next;
                ask_free(unwanted);
        }
        if (session->asks)
                worker_submit(session->services->inquirer, &session->asks->reading);
        ask_free(ask);
}

/* Each commit of a change needs an id of its own. The inquiry's marks the end of them all. */
static struct version id_of_commit(struct version inquiry, struct cursor head) {
        SCOPED(writer_release) struct writer content = { 0 };

        write_cursor(&content, head);
        return version_after(inquiry, writer_bytes(&content));
}

static void change_in_draft(struct ask *ask, struct draft *draft) {
        const struct inquiry *inquiry = &ask->investigation.inquiry;

        ask->progress = handlers[inquiry->kind].change(draft, &ask->investigation);
        if (ask->progress.finding != FINDING_DONE)
                return;

        draft_finish(draft);
        mark_applied(draft, draft->transaction);
        if (!ask->progress.more)
                mark_applied(draft, inquiry->id);
}

static void change(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        struct ask *ask = CONTAINER_OF(task, struct ask, task);
        struct commit_setting setting = { ask->session->client.name, group->time, group->seed, group->blobs,
                                          .key = ask->session->key };
        struct version id = ask->investigation.inquiry.id;
        struct client client;

        ask->error = 0;
        ask->progress = (struct progress){ 0 };
        ask->revoked = !clients_get(rows, &ask->session->key, &client) || client.revoked;
        if (ask->revoked || is_applied(rows, id))
                return;
        /* A resolution only takes away. */
        if (group->full && ask->investigation.inquiry.kind != INQUIRY_RESOLVE) {
                ask->error = -ENOSPC;
                return;
        }

        SCOPED(draft_release) struct draft draft;
        draft_init(&draft, rows, &setting, id_of_commit(id, volume_get_state(rows).head));
        change_in_draft(ask, &draft);

        /* Damage stops the change that meets it, and not the others of its group. */
        if (draft.rows.error == -EUCLEAN)
                ask->error = draft.rows.error;
        else
                rows_fail(rows, draft.rows.error);
        if (ask->progress.finding == FINDING_DONE && ask->error == 0 && rows->error == 0)
                rows_fail(rows, kv_buffer_apply(draft.buffer, rows->kv));
}

static void on_changed(struct store_task *task, int result) {
        struct ask *ask = CONTAINER_OF(task, struct ask, task);
        struct services *services = ask->session->services;

        callbacks_announce(services, task->volume);
        if (result == 0 && ask->revoked)
                session_refuse(ask->session, REFUSAL_REVOKED, NULL);

        ask->investigation.step++;
        ask->investigation.answer.finding = ask->progress.finding;
        ask->investigation.answer.count += ask->progress.count;
        if (result == 0 && ask->error == 0 && ask->progress.finding == FINDING_DONE && ask->progress.more) {
                task->started = false;
                committer_submit(services->committer, task);
        } else {
                finish(ask, result < 0 ? result : ask->error);
        }
}

static void read_snapshot(struct job *job) {
        struct ask *ask = CONTAINER_OF(job, struct ask, reading);
        const struct inquiry *inquiry = &ask->investigation.inquiry;
        SCOPED(rows_release) struct rows rows = rows_snapshot(ask->session->services->store, ask->task.volume);

        ask->repeated = inquiry_changes_volume(inquiry->kind) && is_applied(&rows, inquiry->id);
        if (!ask->repeated && handlers[inquiry->kind].read)
                handlers[inquiry->kind].read(&rows, &ask->investigation);
        ask->error = rows.error;
}

static void on_read(struct job *job) {
        struct ask *ask = CONTAINER_OF(job, struct ask, reading);

        if (inquiry_changes_volume(ask->investigation.inquiry.kind) && ask->error == 0 && !ask->repeated &&
            ask->investigation.answer.finding == FINDING_DONE && !ask->session->ended)
                committer_submit(ask->session->services->committer, &ask->task);
        else
                finish(ask, ask->error);
}

void inquiries_ask(struct session *session, const struct message *message, struct payload *encoded) {
        struct inquiry inquiry;
        enum verdict verdict = VERDICT_OK;

        if (inquiry_decode(message->ask.body, &inquiry) < 0)
                verdict = VERDICT_INVALID;
        else if (inquiry_changes_volume(inquiry.kind) && session->client.read_only)
                verdict = VERDICT_READ_ONLY;
        if (verdict != VERDICT_OK) {
                session_send(session, &(struct message){ MESSAGE_ANSWER, message->request, .answer = { verdict } });
                return;
        }

        struct ask *ask = NEW(struct ask), **end = &session->asks;
        *ask = (struct ask){
                .session = session,
                .request = message->request,
                .encoded = payload_ref(encoded),
                .investigation = { inquiry, session->client.name, session->keys },
                .reading = { read_snapshot, on_read },
                .task = { .change = change, .done = on_changed, .volume = session->client.volume },
        };
        session_hold(session, payload_bytes(encoded).size + sizeof(*ask));

        size_t waiting = 0;
        for (; *end; end = &(*end)->next)
                waiting++;
        *end = ask;
        if (waiting == 0)
                worker_submit(session->services->inquirer, &ask->reading);
        else if (waiting >= INQUIRIES_WAITING_MAX)
                session_refuse(session, REFUSAL_LIMIT, NULL);
}
