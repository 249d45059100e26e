#include "cli/enrol.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "common/log.h"
#include "devices/join.h"
#include "devices/zmq_dialer.h"

/* Leaves room for the number that the server adds to a name that is taken. */
#define DEFAULT_NAME_SIZE_MAX 48

struct attempt {
        struct event_loop *events;
        struct membership *membership;
        int result;
};

void label_from_host_name(const char *host, char ret[LABEL_SIZE_MAX + 1]) {
        size_t size = 0;

        for (; *host != '\0' && *host != '.' && size < DEFAULT_NAME_SIZE_MAX; host++)
                if (isalnum((unsigned char) *host) || (size > 0 && strchr("-_", *host)))
                        ret[size++] = *host;
        ret[size] = '\0';
        if (size == 0)
                snprintf(ret, LABEL_SIZE_MAX + 1, "machine");
}

static void on_answer(void *context, int result, const struct enrolment *enrolment, const char *trouble) {
        struct attempt *attempt = context;

        attempt->result = result < 0 ? log_failure(result, "%s", trouble) : 0;
        if (result >= 0) {
                attempt->membership->joined = true;
                attempt->membership->enrolment = *enrolment;
        }
        event_loop_quit(attempt->events);
}

static int ask_server(struct event_loop *events, const struct invitation *invitation, const char *name,
                      struct membership *membership) {
        CLEANUP(zmq_dialer_free) struct dialer *dialer = NULL;
        int r = zmq_dialer_new(&(struct zmq_dialer_options){ events, invitation->addresses, invitation->address_count,
                                                             invitation->server_key, invitation->secret },
                               &dialer);
        if (r < 0)
                return r;

        char host[HOST_NAME_MAX + 1] = "", default_name[LABEL_SIZE_MAX + 1];
        gethostname(host, sizeof(host) - 1);
        label_from_host_name(host, default_name);
        if (membership->joined)
                memcpy(default_name, membership->enrolment.client_name, sizeof(default_name));

        struct attempt attempt = { .events = events, .membership = membership };
        struct address_text server = address_format(&invitation->addresses[0]);
        struct join *join = join_start(&(struct join_options){
                .loop = event_loop_interface(events),
                .dialer = dialer,
                .key = public_key_of(&membership->own_key),
                .name = name ? name : default_name,
                .name_is_default = !name,
                .server = server.text,
                .expires = invitation->expires,
                .done = on_answer,
                .context = &attempt,
        });
        event_loop_run(events);
        join_free(join);
        return attempt.result;
}

static void take_terms(struct membership *membership, const struct invitation *invitation) {
        membership->invitation_key = public_key_of(&invitation->secret);
        membership->server_key = invitation->server_key;
        membership->address_count = invitation->address_count;
        memcpy(membership->addresses, invitation->addresses, sizeof(membership->addresses));
}

int enrol(const struct home *home, const struct invitation *invitation, const char *name,
          struct membership *membership) {
        CLEANUP(event_loop_free) struct event_loop *events = NULL;
        int r = event_loop_new(&events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");

        /* The server may have taken the key, and its answer been lost. It answers again only for the same key. */
        struct public_key invitation_key = public_key_of(&invitation->secret);
        if (memcmp(&invitation_key, &membership->invitation_key, sizeof(invitation_key)) != 0)
                loop_random(event_loop_interface(events), &membership->own_key, sizeof(membership->own_key));

        take_terms(membership, invitation);
        r = membership_save(home->path, membership);
        if (r >= 0)
                r = ask_server(events, invitation, name, membership);
        return r < 0 ? r : membership_save(home->path, membership);
}

static bool is_same_volume(const struct enrolment *a, const struct enrolment *b) {
        /* A server that was restored to before a volume was made gives its number to another, but not its keys. */
        return a->volume.value == b->volume.value &&
               memcmp(a->keys.chunk_key, b->keys.chunk_key, sizeof(a->keys.chunk_key)) == 0;
}

int enrol_again(const struct home *home, const struct invitation *invitation, const char *name,
                struct membership *membership) {
        CLEANUP(event_loop_free) struct event_loop *events = NULL;
        int r = event_loop_new(&events);
        if (r < 0)
                return log_error(r, "cannot start an event loop");

        /* Derived, so that a second try offers the same key although the first has stored nothing. */
        struct membership renewed = *membership;
        take_terms(&renewed, invitation);
        crypto_generichash((uint8_t *) &renewed.own_key, sizeof(renewed.own_key), (const uint8_t *) &invitation->secret,
                           sizeof(invitation->secret), (const uint8_t *) &membership->own_key,
                           sizeof(membership->own_key));

        r = ask_server(events, invitation, name, &renewed);
        if (r < 0)
                return r;
        if (!is_same_volume(&renewed.enrolment, &membership->enrolment))
                return log_failure(-EEXIST,
                                   "the invitation, now used up, was for another volume (%s) than the home %s has "
                                   "joined; revoke %s on the server, and use a new one with another BLUEFS_HOME",
                                   renewed.enrolment.volume_name, home->path, renewed.enrolment.client_name);

        r = membership_save(home->path, &renewed);
        if (r >= 0)
                *membership = renewed;
        return r;
}
