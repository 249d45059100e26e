#include "cli/sleep_watch.h"

#include <fcntl.h>
#include <poll.h>
#include <systemd/sd-bus.h>

#include "cli/folder.h"

#define LOGIND "org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
/* For the waits to end, and their answers to reach the kernel. */
#define GRACE (200 * MILLISECOND)

struct sleep_watch {
        void (*changed)(void *context, bool sleeping);
        void *context;
        sd_bus *bus;
        struct watch *socket;
        int inhibitor; /* the sleep waits while this is open */
        struct timer grace;
};

static int on_inhibited(sd_bus_message *reply, void *context, __attribute__((unused)) sd_bus_error *error) {
        struct sleep_watch *watch = context;
        int fd;

        if (!sd_bus_message_is_method_error(reply, NULL) && sd_bus_message_read(reply, "h", &fd) > 0) {
                descriptor_close(&watch->inhibitor);
                watch->inhibitor = fcntl(fd, F_DUPFD_CLOEXEC, 0);
        }
        return 0;
}

static int inhibit(struct sleep_watch *watch) {
        return sd_bus_call_method_async(watch->bus, NULL, LOGIND, "Inhibit", on_inhibited, watch, "ssss", "sleep",
                                        "BlueFS", "Ending calls that wait for the network", "delay");
}

static void on_grace_over(void *context) {
        descriptor_close(&((struct sleep_watch *) context)->inhibitor);
}

static int on_prepare_for_sleep(sd_bus_message *signal, void *context, __attribute__((unused)) sd_bus_error *error) {
        struct sleep_watch *watch = context;
        int sleeping;

        if (sd_bus_message_read(signal, "b", &sleeping) <= 0)
                return 0;
        watch->changed(watch->context, sleeping);
        if (sleeping) {
                timer_start(&watch->grace, GRACE);
        } else {
                timer_stop(&watch->grace);
                (void) inhibit(watch);
        }
        return 0;
}

static void disconnect(struct sleep_watch *watch) {
        watch_free(TAKE(watch->socket));
        watch->bus = sd_bus_close_unref(watch->bus);
        timer_stop(&watch->grace);
        descriptor_close(&watch->inhibitor);
}

static void on_bus_ready(void *context) {
        struct sleep_watch *watch = context;
        int r;

        while ((r = sd_bus_process(watch->bus, NULL)) > 0)
                continue;
        if (r >= 0)
                r = sd_bus_get_events(watch->bus);
        if (r >= 0) {
                watch_set_interest(watch->socket, WATCH_READABLE | (r & POLLOUT ? WATCH_WRITABLE : 0));
                return;
        }

        /* Nobody will say that a sleep is over. */
        disconnect(watch);
        watch->changed(watch->context, false);
}

struct sleep_watch *sleep_watch_new(struct event_loop *events, void (*changed)(void *context, bool sleeping),
                                    void *context) {
        struct sleep_watch *watch = NEW(struct sleep_watch);

        *watch = (struct sleep_watch){ changed, context, .inhibitor = -1 };
        timer_init(&watch->grace, event_loop_interface(events), on_grace_over, watch);

        int r = sd_bus_open_system(&watch->bus);
        if (r >= 0)
                r = sd_bus_match_signal_async(watch->bus, NULL, LOGIND, "PrepareForSleep", on_prepare_for_sleep, NULL,
                                              watch);
        if (r >= 0)
                r = inhibit(watch);
        if (r >= 0)
                r = event_loop_watch(events, sd_bus_get_fd(watch->bus), on_bus_ready, watch, &watch->socket);
        if (r >= 0)
                watch_set_interest(watch->socket, WATCH_READABLE | WATCH_WRITABLE);
        else
                disconnect(watch);
        return watch;
}

void sleep_watch_free(struct sleep_watch *watch) {
        if (!watch)
                return;
        disconnect(watch);
        free(watch);
}
