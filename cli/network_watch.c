#include "cli/network_watch.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "cli/folder.h"
#include "cli/network_facts.h"
#include "common/log.h"

/* Joining a network brings a link, addresses and routes in quick succession. */
#define BURST (300 * MILLISECOND)
#define DATAGRAM_SIZE_MAX (16 * KIB)
#define END_OF_TIME ((time_t) (sizeof(time_t) > sizeof(int32_t) ? INT64_MAX : INT32_MAX))

struct source {
        int fd;
        struct watch *watch;
};

struct network_watch {
        struct source netlink, clock;
        struct network_facts facts;
        struct timer burst;
};

static void source_close(struct source *source) {
        watch_free(TAKE(source->watch));
        descriptor_close(&source->fd);
}

static void do_without(struct source *source, int error, const char *what) {
        log_info("cannot watch %s (%s), so reconnecting may take longer", what, strerror(-error));
        source_close(source);
}

static void on_netlink(void *context) {
        struct network_watch *watch = context;
        uint8_t datagram[DATAGRAM_SIZE_MAX];

        ssize_t size = recv(watch->netlink.fd, datagram, sizeof(datagram), 0);
        if (size >= 0) {
                if (network_facts_learn(&watch->facts, bytes_of(datagram, (size_t) size)))
                        timer_start_within(&watch->burst, BURST);
        } else if (errno == ENOBUFS) {
                /* Reports were lost. */
                watch->facts.count = 0;
                timer_start_within(&watch->burst, BURST);
        } else if (errno != EAGAIN && errno != EINTR) {
                do_without(&watch->netlink, -errno, "the network");
        }
}

static int watch_netlink(struct network_watch *watch, struct event_loop *events) {
        const struct sockaddr_nl groups = {
                .nl_family = AF_NETLINK,
                .nl_groups =
                        RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE,
        };

        watch->netlink.fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
        if (watch->netlink.fd < 0 || bind(watch->netlink.fd, (const struct sockaddr *) &groups, sizeof(groups)) < 0)
                return -errno;
        return event_loop_watch(events, watch->netlink.fd, on_netlink, watch, &watch->netlink.watch);
}

/* The timer never expires. The kernel cancels it when the wall clock moves against the monotonic one, as it does on
 * waking. */
static int arm(int timer) {
        static const struct itimerspec never = { .it_value = { END_OF_TIME } };

        int r = timerfd_settime(timer, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &never, NULL);
        return r < 0 && errno != ECANCELED ? -errno : 0;
}

static void on_clock(void *context) {
        struct network_watch *watch = context;
        uint64_t expiries;

        if (read(watch->clock.fd, &expiries, sizeof(expiries)) >= 0) {
                do_without(&watch->clock, -EOVERFLOW, "the clock");
                return;
        }
        if (errno == EAGAIN)
                return;

        timer_start_within(&watch->burst, BURST);
        int r = arm(watch->clock.fd);
        if (r < 0)
                do_without(&watch->clock, r, "the clock");
}

static int watch_clock(struct network_watch *watch, struct event_loop *events) {
        watch->clock.fd = timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC);

        int r = watch->clock.fd < 0 ? -errno : arm(watch->clock.fd);
        return r < 0 ? r : event_loop_watch(events, watch->clock.fd, on_clock, watch, &watch->clock.watch);
}

struct network_watch *network_watch_new(struct event_loop *events, void (*changed)(void *context), void *context) {
        struct network_watch *watch = NEW(struct network_watch);

        timer_init(&watch->burst, event_loop_interface(events), changed, context);

        int r = watch_netlink(watch, events);
        if (r < 0)
                do_without(&watch->netlink, r, "the network");
        r = watch_clock(watch, events);
        if (r < 0)
                do_without(&watch->clock, r, "the clock");
        return watch;
}

void network_watch_free(struct network_watch *watch) {
        if (!watch)
                return;

        timer_stop(&watch->burst);
        source_close(&watch->netlink);
        source_close(&watch->clock);
        free(watch);
}
