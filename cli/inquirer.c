#include "cli/inquirer.h"

#include <errno.h>
#include <poll.h>
#include <sodium.h>
#include <unistd.h>

#include "cli/json_bytes.h"
#include "common/log.h"

#define OUT_OF_REACH_LIMIT (5 * SECOND)
#define OUTPUT_CHECK_INTERVAL SECOND

static const struct waiting while_reachable = { .limit = USEC_NEVER, .out_of_reach = OUT_OF_REACH_LIMIT };

/* Takes arguments. */
static int start_request(const struct inquirer *inquirer, const char *request, json_t *arguments,
                         struct control_client **ret) {
        CLEANUP(json_decref) json_t *unsent = arguments;

        int r = control_client_connect(inquirer->home->path, HOME_CONTROL_SOCKET, ret);
        return r < 0 ? r : control_client_send(*ret, request, TAKE(unsent));
}

static int complain_if_absent(const struct inquirer *inquirer, int result) {
        return result == -ESRCH ? daemon_complain_of_absence(inquirer->home) : result;
}

static int complain_of_answer(void) {
        return log_failure(-EBADMSG,
                           "the answer makes no sense; run the same version of BlueFS here and on the server");
}

int inquirer_open(struct inquirer *ret) {
        return daemon_locate(&ret->home, &ret->mountpoint, &ret->cursor);
}

void inquirer_release(struct inquirer *inquirer) {
        if (inquirer->home)
                home_free(inquirer->home);
        free(inquirer->mountpoint);
        writer_release(&inquirer->answer);
}

static int start_inquiry(const struct inquirer *inquirer, const struct inquiry *inquiry, struct control_client **ret) {
        SCOPED(writer_release) struct writer body = {};
        json_t *arguments = json_pack("{sb}", "send_first", !inquirer->has_sent);

        write_inquiry(&body, inquiry);
        json_set_bytes(arguments, "inquiry", writer_bytes(&body));
        return start_request(inquirer, "inquire", arguments, ret);
}

/* -ENETDOWN is not logged. */
static int read_reply(struct inquirer *inquirer, enum inquiry_kind kind, const json_t *reply, struct answer *ret) {
        if (json_object_get(reply, "unreached"))
                return -ENETDOWN;

        switch (json_count_of(reply, "verdict")) {
        case VERDICT_OK:
                break;
        case VERDICT_READ_ONLY:
                return log_failure(-EROFS, "this machine has joined read-only; run the command on one that may write");
        case VERDICT_NO_SPACE:
                return log_failure(-ENOSPC, "the server's disk is full; free some space there, and try again");
        case VERDICT_DAMAGED:
                return log_failure(-EUCLEAN, "the server has met damaged metadata; run 'bluefs server check' there");
        case VERDICT_INVALID:
                return log_failure(-EPROTO,
                                   "the server does not know this inquiry; run the same version of BlueFS on both");
        default:
                return log_failure(-EIO, "the server cannot use its storage; see the server's log");
        }

        inquirer->has_sent = true;
        inquirer->answer.size = 0;
        if (!json_get_bytes(reply, "answer", &inquirer->answer) ||
            answer_decode(kind, writer_bytes(&inquirer->answer), ret) < 0)
                return complain_of_answer();
        return 0;
}

static int await_reply(struct inquirer *inquirer, const struct inquiry *inquiry, json_t **ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;

        int r = start_inquiry(inquirer, inquiry, &client);
        return complain_if_absent(inquirer, r < 0 ? r : daemon_await(inquirer->home, client, &while_reachable, ret));
}

int inquirer_ask(struct inquirer *inquirer, const struct inquiry *inquiry, struct answer *ret) {
        CLEANUP(json_decref) json_t *reply = NULL;

        int r = await_reply(inquirer, inquiry, &reply);
        /* Once more on a new connection, since the first may have died unnoticed. A change is made only once. */
        if (r >= 0 && json_object_get(reply, "unreached")) {
                json_decref(TAKE(reply));
                inquirer->has_sent = false;
                r = await_reply(inquirer, inquiry, &reply);
        }
        if (r < 0)
                return r;

        r = read_reply(inquirer, inquiry->kind, reply, ret);
        if (r == -ENETDOWN)
                return log_failure(r, "this command needs the server: %s", json_text_of(reply, "unreached"));
        return r;
}

int inquirer_change(struct inquirer *inquirer, struct inquiry *inquiry, struct answer *ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *result = NULL;

        randombytes_buf(&inquiry->id, sizeof(inquiry->id));
        int r = inquirer_ask(inquirer, inquiry, ret);
        if (r < 0 || ret->finding != FINDING_DONE)
                return r;

        r = start_request(inquirer, "sync", NULL, &client);
        return complain_if_absent(inquirer,
                                  r < 0 ? r : daemon_await(inquirer->home, client, &while_reachable, &result));
}

static bool output_is_closed(void) {
        struct pollfd output = { .fd = STDOUT_FILENO };

        return poll(&output, 1, 0) > 0;
}

static int await_while_read(struct control_client *client, json_t **ret) {
        while (!control_client_wait(client, OUTPUT_CHECK_INTERVAL))
                if (output_is_closed())
                        return -EPIPE;
        return control_client_result(client, ret);
}

int inquirer_try(struct inquirer *inquirer, const struct inquiry *inquiry, struct answer *ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *reply = NULL;

        int r = start_inquiry(inquirer, inquiry, &client);
        if (r >= 0)
                r = await_while_read(client, &reply);
        return r < 0 ? r : read_reply(inquirer, inquiry->kind, reply, ret);
}

int inquirer_follow(struct inquirer *inquirer, struct cursor after) {
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *result = NULL;
        json_t *arguments = json_object();

        json_set_cursor(arguments, "after", after);
        int r = start_request(inquirer, "follow", arguments, &client);
        if (r >= 0)
                r = await_while_read(client, &result);
        if (r < 0)
                return r;
        return json_get_cursor(result, "cursor", &inquirer->cursor) ? 0 : complain_of_answer();
}
