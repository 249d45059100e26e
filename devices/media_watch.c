#include "devices/media_watch.h"

#include <errno.h>
#include <libmount.h>

#include "common/log.h"
#include "devices/block_device.h"

struct media_watch {
        const struct media_watch_handler *handler;
        void *context;

        struct mount_table mounts;
        struct libmnt_monitor *mount_monitor;
        struct watch *mount_watch;

        struct udev *udev;
        struct uevents *uevents; /* or NULL */
};

static int read_mounts(struct media_watch *watch) {
        int r = mount_table_read(&watch->mounts);

        return r < 0 ? log_error(r, "cannot read the table of mounts") : 0;
}

static void on_mount_event(void *context) {
        struct media_watch *watch = context;
        struct mount_table before = watch->mounts;

        (void) mnt_monitor_event_cleanup(watch->mount_monitor);
        if (read_mounts(watch) < 0)
                return;
        watch->handler->mounts_changed(watch->context, &before);
        mount_table_release(&before);
}

static int watch_mounts(struct media_watch *watch, struct event_loop *events) {
        watch->mount_monitor = mnt_new_monitor();

        int r = watch->mount_monitor ? mnt_monitor_enable_kernel(watch->mount_monitor, true) : -ENOMEM;
        if (r >= 0)
                r = mnt_monitor_get_fd(watch->mount_monitor);
        return r < 0 ? r : event_loop_watch(events, r, on_mount_event, watch, &watch->mount_watch);
}

static bool lies_on(const struct media_watch *watch, const struct mount_entry *mount, struct udev_device *device) {
        dev_t number = udev_device_get_devnum(device);

        if (mount->device == number || udev_text_is(udev_device_get_devnode(device), mount->source))
                return true;

        /* A card reader reports the loss for the disk, and not for its partitions. */
        CLEANUP(udev_device_unref) struct udev_device *own = block_device_of_mount(watch->udev, mount);
        return own && udev_device_get_devnum(block_device_disk(own)) == number;
}

static bool tells_of_loss(struct udev_device *device) {
        const char *action = udev_device_get_action(device);

        return udev_text_is(action, "remove") ||
               (udev_text_is(action, "change") && udev_text_is(udev_device_get_sysattr_value(device, "size"), "0"));
}

static void on_uevent(void *context, struct udev_device *device) {
        struct media_watch *watch = context;

        if (!tells_of_loss(device))
                return;
        ARRAY_FOREACH (mount, &watch->mounts.entries)
                if (lies_on(watch, mount, device))
                        watch->handler->medium_lost(watch->context, mount);
}

struct media_watch *media_watch_new(struct event_loop *events, const struct media_watch_handler *handler,
                                    void *context) {
        struct media_watch *watch = NEW(struct media_watch);

        *watch = (struct media_watch){ handler, context, .udev = udev_new() };

        int r = watch_mounts(watch, events);
        if (r < 0)
                log_warning("cannot watch mounts (%s); attach devices with 'bluefs device attach'", strerror(-r));
        (void) read_mounts(watch);

        r = uevents_new(events, watch->udev, "block", on_uevent, watch, &watch->uevents);
        if (r < 0)
                log_info("cannot watch block devices (%s), so it may take longer to notice that one was pulled out",
                         strerror(-r));
        return watch;
}

void media_watch_free(struct media_watch *watch) {
        if (!watch)
                return;

        uevents_free(watch->uevents);
        udev_unref(watch->udev);
        watch_free(watch->mount_watch);
        mnt_unref_monitor(watch->mount_monitor);
        mount_table_release(&watch->mounts);
        free(watch);
}

const struct mount_table *media_watch_mounts(const struct media_watch *watch) {
        return &watch->mounts;
}

/* Many sticks deny that they are removable, so their bus counts too; and an encrypted one shows only by where the
 * desktop mounts it. */
bool media_watch_is_removable(const struct media_watch *watch, const struct mount_entry *mount) {
        static const char *const buses[] = { "usb", "mmc", "memstick", "firewire" };

        if (udev_text_starts_with(mount->point, "/media/") || udev_text_starts_with(mount->point, "/run/media/"))
                return true;

        CLEANUP(udev_device_unref) struct udev_device *device = block_device_of_mount(watch->udev, mount);
        if (!device)
                return false;
        for (size_t i = 0; i < ELEMENTS(buses); i++)
                if (udev_device_get_parent_with_subsystem_devtype(device, buses[i], NULL))
                        return true;
        return udev_text_is(udev_device_get_sysattr_value(block_device_disk(device), "removable"), "1") ||
               udev_text_starts_with(udev_device_get_sysname(device), "loop");
}
