#include "cli/relocate.h"

#include <errno.h>
#include <stdio.h>

#include "cli/choices.h"
#include "cli/daemon_client.h"
#include "cli/membership.h"
#include "common/log.h"
#include "devices/trouble.h"
#include "devices/zmq_dialer.h"

#define PROBE_TIMEOUT (5 * SECOND)

struct probe {
        struct event_loop *events;
        bool has_ended;
        char *trouble; /* NULL if the server has welcomed this machine */
        int error;
        const char *server;
};

/* Takes over trouble. */
static void end_probe(struct probe *probe, int error, char *trouble) {
        if (probe->has_ended) {
                free(trouble);
                return;
        }
        probe->has_ended = true;
        probe->error = error;
        probe->trouble = trouble;
        event_loop_quit(probe->events);
}

static void on_broken(void *context, int error) {
        struct probe *probe = context;

        end_probe(probe, error, trouble_of_connection(probe->server, error));
}

static void on_deadline(void *context) {
        on_broken(context, -ETIMEDOUT);
}

/* The handshake has proved that it is the home's server, whatever it says. */
static void on_received(void *context, struct payload *encoded) {
        struct probe *probe = context;
        struct message message;

        bool refused = message_decode(payload_bytes(encoded), &message) == 0 && message.type == MESSAGE_REFUSED;
        end_probe(probe, 0, refused ? trouble_of_refusal(probe->server, &message) : NULL);
}

/* Fails only if something else answers there. Sets a trouble, which the caller frees, unless all is well. */
static int probe_server(const struct membership *membership, const struct address *address, char **ret_trouble) {
        static const struct connection_handler handler = { on_received, on_broken };
        CLEANUP(event_loop_free) struct event_loop *events = NULL;
        CLEANUP(zmq_dialer_free) struct dialer *dialer = NULL;

        int r = event_loop_new(&events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");
        r = zmq_dialer_new(
                &(struct zmq_dialer_options){ events, address, 1, membership->server_key, membership->own_key },
                &dialer);
        if (r < 0)
                return r;

        CLEANUP(free) char *server = string_format("the server at %s", address_format(address).text);
        CLEANUP(payload_unref)
        struct payload *hello =
                message_encode(&(struct message){ MESSAGE_HELLO, 1, .hello = { membership->enrolment.volume } });
        struct probe probe = { .events = events, .server = server };
        struct connection *connection = dialer->dial(dialer, &handler, &probe);
        struct timer deadline;

        connection->operations->send(connection, hello);
        timer_init(&deadline, event_loop_interface(events), on_deadline, &probe);
        timer_start(&deadline, PROBE_TIMEOUT);
        event_loop_run(events);
        timer_stop(&deadline);
        connection->operations->close(connection);

        CLEANUP(free) char *trouble = probe.trouble;
        if (probe.error == -EPROTO)
                return log_failure(probe.error, "the address stays %s, because %s",
                                   address_format(&membership->addresses[0]).text, trouble);
        *ret_trouble = TAKE(trouble);
        return 0;
}

static int refuse_if_embedded(struct home *home) {
        CLEANUP(json_decref) json_t *status = NULL;

        int r = daemon_ask_or_lock(home, "status", &status);
        if (r > 0 && *json_text_of(status, "listen") != '\0')
                return log_failure(-EBUSY, "this home runs its server itself; run 'bluefs unmount' before you point it "
                                           "at another place");
        return r;
}

int relocate(struct home *home, const struct address *address) {
        CLEANUP(free) char *trouble = NULL;
        struct membership membership;
        struct choices choices;

        /* Read again under the lock, which a home that does not exist cannot give. */
        int r = membership_require(home->path, &membership);
        if (r >= 0)
                r = home_lock_for_change(home);
        if (r >= 0)
                r = refuse_if_embedded(home);
        if (r >= 0)
                r = membership_require(home->path, &membership);
        if (r >= 0)
                r = choices_load(home->path, &choices);
        if (r >= 0 && !choices.offline)
                r = probe_server(&membership, address, &trouble);
        if (r < 0)
                return r;

        membership.addresses[0] = *address;
        membership.address_count = 1;
        r = membership_save(home->path, &membership);
        if (r >= 0)
                r = daemon_reload(home);
        if (r < 0)
                return r;

        if (trouble)
                log_warning("the new address is kept, but %s", trouble);
        else
                printf("This home now looks for its server at %s, %s.\n", address_format(address).text,
                       choices.offline ? "which it will try after 'bluefs online'" : "where it answers");
        return 0;
}
