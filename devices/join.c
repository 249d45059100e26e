#include "devices/join.h"

#include <errno.h>
#include <time.h>

#include "devices/trouble.h"

#define NEW_INVITATION "get a new one with 'bluefs server invite'"

struct join {
        struct loop *loop;
        struct connection *connection; /* NULL once it has ended */
        struct timer deadline;
        char *server, *name;
        int64_t expires;
        void (*done)(void *context, int result, const struct enrolment *enrolment, const char *trouble);
        void *context;
};

static void hang_up(struct join *join) {
        timer_stop(&join->deadline);
        if (join->connection)
                join->connection->operations->close(join->connection);
        join->connection = NULL;
}

/* Takes over trouble. The join may be gone afterwards. */
static void fail(struct join *join, int error, char *trouble) {
        hang_up(join);
        join->done(join->context, error, NULL, trouble);
        free(trouble);
}

/* A handshake does not say why a key is not admitted; this machine's clock can only add a likely reason. */
static char *trouble_of_unknown_key(const struct join *join) {
        time_t expires = (time_t) join->expires;
        struct tm calendar;
        char date[64];

        if (join->expires > 0 && loop_wall_time(join->loop).seconds >= join->expires && gmtime_r(&expires, &calendar) &&
            strftime(date, sizeof(date), "%Y-%m-%d %H:%M UTC", &calendar) > 0)
                return string_format("the invitation expired at %s: " NEW_INVITATION, date);
        return string_format("the invitation has been used, has expired, or is unknown to %s: " NEW_INVITATION,
                             join->server);
}

static void on_broken(void *context, int error) {
        struct join *join = context;

        fail(join, error, error == -EACCES ? trouble_of_unknown_key(join) : trouble_of_connection(join->server, error));
}

static void on_deadline(void *context) {
        on_broken(context, -ETIMEDOUT);
}

static void on_refused(struct join *join, const struct message *message, unsigned version) {
        switch (message->refused.reason) {
        case REFUSAL_INVITATION_USED:
                fail(join, -EACCES, string_format("the invitation has already been used: " NEW_INVITATION));
                break;
        case REFUSAL_INVITATION_EXPIRED:
                fail(join, -EACCES, string_format("the invitation has expired: " NEW_INVITATION));
                break;
        case REFUSAL_REVOKED:
                fail(join, -EACCES, trouble_of_refusal(join->server, message));
                break;
        case REFUSAL_NAME_TAKEN:
                fail(join, -EEXIST,
                     string_format("another machine is already called '%s': choose a name with --name", join->name));
                break;
        case REFUSAL_PROTOCOL_VERSION:
                fail(join, -EPROTONOSUPPORT, trouble_of_version(join->server, version));
                break;
        default:
                fail(join, -EREMOTEIO, trouble_of_refusal(join->server, message));
        }
}

static void on_received(void *context, struct payload *payload) {
        struct join *join = context;
        struct bytes encoded = payload_bytes(payload);
        struct message message;

        int r = message_decode(encoded, &message);
        if (r == -EPROTONOSUPPORT) {
                fail(join, r, trouble_of_version(join->server, message_version(encoded)));
        } else if (r == 0 && message.type == MESSAGE_REFUSED) {
                on_refused(join, &message, message_version(encoded));
        } else if (r == 0 && message.type == MESSAGE_JOINED) {
                hang_up(join);
                join->done(join->context, 0, &message.joined, NULL);
        } else {
                fail(join, -EPROTO, trouble_of_connection(join->server, -EBADMSG));
        }
}

struct join *join_start(const struct join_options *options) {
        static const struct connection_handler handler = { .received = on_received, .broken = on_broken };
        struct join *join = NEW(struct join);

        join->loop = options->loop;
        join->server =
                options->server ? string_format("the server at %s", options->server) : string_format("the server");
        join->name = string_format("%s", options->name);
        join->expires = options->expires;
        join->done = options->done;
        join->context = options->context;

        timer_init(&join->deadline, options->loop, on_deadline, join);
        timer_start(&join->deadline, JOIN_TIMEOUT);

        CLEANUP(payload_unref)
        struct payload *request = message_encode(&(struct message){
                .type = MESSAGE_JOIN,
                .request = 1,
                .join = { options->key, bytes_of_string(options->name), options->name_is_default },
        });
        join->connection = options->dialer->dial(options->dialer, &handler, join);
        join->connection->operations->send(join->connection, request);
        return join;
}

void join_free(struct join *join) {
        if (!join)
                return;

        hang_up(join);
        free(join->server);
        free(join->name);
        free(join);
}
