#include "cli/sleep_watch.h"

#include <fcntl.h>

#include "cli/folder.h"
#include "cli/system_bus.h"

#define LOGIND "org.freedesktop.login1", "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
/* For the waits to end, and their answers to reach the kernel. */
#define GRACE (200 * MILLISECOND)

struct sleep_watch {
        void (*changed)(void *context, bool sleeping);
        void *context;
        struct system_bus bus;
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
        return sd_bus_call_method_async(watch->bus.bus, NULL, LOGIND, "Inhibit", on_inhibited, watch, "ssss", "sleep",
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
        system_bus_close(&watch->bus);
        timer_stop(&watch->grace);
        descriptor_close(&watch->inhibitor);
}

/* Nobody will say that a sleep is over. */
static void on_bus_lost(void *context) {
        struct sleep_watch *watch = context;

        disconnect(watch);
        watch->changed(watch->context, false);
}

struct sleep_watch *sleep_watch_new(struct event_loop *events, void (*changed)(void *context, bool sleeping),
                                    void *context) {
        struct sleep_watch *watch = NEW(struct sleep_watch);

        *watch = (struct sleep_watch){ changed, context, { on_bus_lost, watch }, .inhibitor = -1 };
        timer_init(&watch->grace, event_loop_interface(events), on_grace_over, watch);

        int r = system_bus_open(&watch->bus, events);
        if (r >= 0)
                r = sd_bus_match_signal_async(watch->bus.bus, NULL, LOGIND, "PrepareForSleep", on_prepare_for_sleep,
                                              NULL, watch);
        if (r >= 0)
                r = inhibit(watch);
        if (r < 0)
                disconnect(watch);
        return watch;
}

void sleep_watch_free(struct sleep_watch *watch) {
        if (!watch)
                return;
        disconnect(watch);
        free(watch);
}
