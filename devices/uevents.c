#include "devices/uevents.h"

#include <errno.h>

struct source {
        struct uevents *owner;
        struct udev_monitor *monitor;
        struct watch *watch;
};

struct uevents {
        void (*heard)(void *context, struct udev_device *device);
        void *context;
        /* There may be no udevd; and where there is one, it may be all that a sandbox gets to hear. */
        struct source kernel, udevd;
        unsigned long long last_from_kernel;
};

static void on_uevent(void *context) {
        struct source *source = context;
        struct uevents *uevents = source->owner;

        CLEANUP(udev_device_unref) struct udev_device *device = udev_monitor_receive_device(source->monitor);
        if (!device)
                return;

        /* By the time that udevd repeats an event, another medium may have the device's number. */
        if (source == &uevents->kernel)
                uevents->last_from_kernel = udev_device_get_seqnum(device);
        else if (udev_device_get_seqnum(device) <= uevents->last_from_kernel)
                return;
        uevents->heard(uevents->context, device);
}

static int listen_to(struct source *source, struct event_loop *events, const char *subsystem) {
        if (!source->monitor)
                return errno > 0 ? -errno : -ENOMEM;

        int r = udev_monitor_filter_add_match_subsystem_devtype(source->monitor, subsystem, NULL);
        if (r >= 0)
                r = udev_monitor_enable_receiving(source->monitor);
        if (r >= 0)
                r = udev_monitor_get_fd(source->monitor);
        return r < 0 ? r : event_loop_watch(events, r, on_uevent, source, &source->watch);
}

int uevents_new(struct event_loop *events, struct udev *udev, const char *subsystem,
                void (*heard)(void *context, struct udev_device *device), void *context, struct uevents **ret) {
        struct uevents *uevents = NEW(struct uevents);

        *uevents = (struct uevents){ heard, context, { uevents, udev_monitor_new_from_netlink(udev, "kernel") } };
        int r = listen_to(&uevents->kernel, events, subsystem);

        uevents->udevd = (struct source){ uevents, udev_monitor_new_from_netlink(udev, "udev") };
        if (listen_to(&uevents->udevd, events, subsystem) < 0 && r < 0) {
                uevents_free(uevents);
                return r;
        }
        *ret = uevents;
        return 0;
}

static void source_close(struct source *source) {
        watch_free(source->watch);
        udev_monitor_unref(source->monitor);
}

void uevents_free(struct uevents *uevents) {
        if (!uevents)
                return;
        source_close(&uevents->kernel);
        source_close(&uevents->udevd);
        free(uevents);
}
