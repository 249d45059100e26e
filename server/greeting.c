#include "server/greeting.h"

#include "common/log.h"
#include "server/volumes.h"

void greeting_hello(struct session *session, const struct message *hello) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(session->services->store, VOLUME_NONE);
        struct message welcome = { MESSAGE_WELCOME, hello->request };
        bool is_client = clients_get(&rows, &session->key, &session->client);

        if (is_client) {
                rows.volume = session->client.volume;
                session->keys = volume_get(&rows).keys;
                welcome.welcome.space = session_space(session, &rows);
        }

        if (rows.error < 0) {
                session_fail(session, rows.error);
        } else if (!is_client || hello->hello.volume.value != session->client.volume.value) {
                session_refuse(session, REFUSAL_MALFORMED,
                               "this key has not joined that volume; ask for an invitation");
        } else if (session->client.revoked) {
                session_refuse(session, REFUSAL_REVOKED, NULL);
        } else {
                session->stage = SESSION_GREETED;
                session_set_compressing(session, hello->hello.compress);
                session_send(session, &welcome);
        }
}

struct join {
        struct store_task task;
        struct session *session;
        struct join_request request;
        struct message answer;
        bool accepted;
        enum refusal refusal;
};

static void enrol(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        struct join *join = CONTAINER_OF(task, struct join, task);

        join->accepted = clients_join(rows, &join->request, group->time, &join->answer.joined, &join->refusal);
}

static void finish_join(struct store_task *task, int result) {
        struct join *join = CONTAINER_OF(task, struct join, task);

        if (result < 0) {
                session_refuse(join->session, REFUSAL_SERVER_FAILURE, NULL);
        } else if (!join->accepted) {
                session_refuse(join->session, join->refusal, NULL);
        } else {
                log_info("%s has joined the volume %s", join->answer.joined.client_name,
                         join->answer.joined.volume_name);
                join->session->stage = SESSION_NEW;
                session_send(join->session, &join->answer);
        }
        session_release(join->session, sizeof(*join));
        free(join);
}

void greeting_join(struct session *session, const struct message *join) {
        if (!label_is_valid(join->join.name)) {
                session_refuse(session, REFUSAL_MALFORMED, NULL);
                return;
        }

        struct join *pending = NEW(struct join);
        pending->task = (struct store_task){ .change = enrol, .done = finish_join };
        pending->session = session;
        pending->request = (struct join_request){ session->key, join->join.key };
        pending->request.name_is_default = join->join.name_is_default;
        memcpy(pending->request.name, join->join.name.data, join->join.name.size);
        pending->answer = (struct message){ MESSAGE_JOINED, join->request };

        session->stage = SESSION_JOINING;
        session_hold(session, sizeof(*pending));
        committer_submit(session->services->committer, &pending->task);
}
