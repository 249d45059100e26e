#include "common/resolver.h"

#include <errno.h>
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct lookup {
        atomic_uint references; /* the loop's and the thread's */
        struct address address;
        struct resolution resolution;
        atomic_bool finished; /* hands resolution over to the loop */
        int signal_fd;
        struct watch *watch;
        void (*done)(void *context, const struct resolution *resolution);
        void *context;
};

static void add_address(struct resolution *resolution, const struct addrinfo *found, uint16_t port) {
        struct address address = { .port = port };

        if (getnameinfo(found->ai_addr, found->ai_addrlen, address.host, sizeof(address.host), NULL, 0,
                        NI_NUMERICHOST) != 0)
                return;
        for (size_t i = 0; i < resolution->count; i++)
                if (address_equal(&resolution->addresses[i], &address))
                        return;
        resolution->addresses[resolution->count++] = address;
}

static void resolve(const struct address *address, int flags, struct resolution *ret) {
        struct addrinfo hints = { .ai_flags = flags, .ai_socktype = SOCK_STREAM }, *list;

        ret->count = 0;
        if (getaddrinfo(address->host, NULL, &hints, &list) != 0)
                return;

        for (struct addrinfo *each = list; each && ret->count < RESOLVED_ADDRESSES_MAX; each = each->ai_next)
                add_address(ret, each, address->port);
        freeaddrinfo(list);
}

bool resolve_numeric(const struct address *address, struct resolution *ret) {
        resolve(address, AI_NUMERICHOST, ret);
        return ret->count > 0;
}

void resolve_blocking(const struct address *address, struct resolution *ret) {
        resolve(address, 0, ret);
}

static void lookup_unref(struct lookup *lookup) {
        if (atomic_fetch_sub(&lookup->references, 1) > 1)
                return;

        if (lookup->signal_fd >= 0)
                close(lookup->signal_fd);
        free(lookup);
}

static void *run_lookup(void *context) {
        struct lookup *lookup = context;

        resolve_blocking(&lookup->address, &lookup->resolution);
        atomic_store(&lookup->finished, true);
        eventfd_write(lookup->signal_fd, 1);
        lookup_unref(lookup);
        return NULL;
}

static void on_signalled(void *context) {
        struct lookup *lookup = context;

        if (!atomic_load(&lookup->finished))
                return;

        watch_free(TAKE(lookup->watch));
        lookup->done(lookup->context, &lookup->resolution);
}

static int start_thread(struct lookup *lookup) {
        sigset_t all, before;
        pthread_t thread;

        atomic_fetch_add(&lookup->references, 1);
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        int r = -pthread_create(&thread, NULL, run_lookup, lookup);
        pthread_sigmask(SIG_SETMASK, &before, NULL);

        if (r < 0)
                atomic_fetch_sub(&lookup->references, 1);
        else
                pthread_detach(thread);
        return r;
}

int lookup_start(struct event_loop *events, const struct address *address,
                 void (*done)(void *context, const struct resolution *resolution), void *context, struct lookup **ret) {
        CLEANUP(lookup_free) struct lookup *lookup = NEW(struct lookup);

        atomic_init(&lookup->references, 1);
        lookup->address = *address;
        lookup->done = done;
        lookup->context = context;
        lookup->signal_fd = eventfd(0, EFD_CLOEXEC);
        if (lookup->signal_fd < 0)
                return -errno;

        int r = event_loop_watch(events, lookup->signal_fd, on_signalled, lookup, &lookup->watch);
        if (r < 0)
                return r;
        r = start_thread(lookup);
        if (r < 0)
                return r;

        *ret = TAKE(lookup);
        return 0;
}

void lookup_free(struct lookup *lookup) {
        if (!lookup)
                return;

        watch_free(TAKE(lookup->watch));
        lookup_unref(lookup);
}
