#include "devices/media_watch.h"

#include <errno.h>
#include <libmount.h>
#include <libudev.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "common/log.h"

struct uevent_source {
        struct media_watch *owner;
        struct udev_monitor *monitor;
        struct watch *watch;
};

struct media_watch {
        const struct media_watch_handler *handler;
        void *context;

        struct mount_table mounts;
        struct libmnt_monitor *mount_monitor;
        struct watch *mount_watch;

        struct udev *udev;
        /* There may be no udevd; and where there is one, it may be all that a sandbox gets to hear. */
        struct uevent_source kernel, udevd;
        unsigned long long last_from_kernel;
};

DEFINE_CLEANUP(struct udev_device *, udev_device_unref)

static bool equals(const char *text, const char *expected) {
        return text && strcmp(text, expected) == 0;
}

static bool starts_with(const char *text, const char *prefix) {
        return text && strncmp(text, prefix, strlen(prefix)) == 0;
}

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

/* NULL if it has none. Some file systems, such as btrfs, show a device number of their own. */
static struct udev_device *block_device_of(const struct media_watch *watch, const struct mount_entry *mount) {
        if (!watch->udev)
                return NULL;
        if (major(mount->device) != 0)
                return udev_device_new_from_devnum(watch->udev, 'b', mount->device);
        if (starts_with(mount->source, "/dev/"))
                return udev_device_new_from_subsystem_sysname(watch->udev, "block", mount->source + strlen("/dev/"));
        return NULL;
}

static struct udev_device *disk_of(struct udev_device *device) {
        return udev_device_get_parent_with_subsystem_devtype(device, "block", "disk") ?: device;
}

static bool lies_on(const struct media_watch *watch, const struct mount_entry *mount, struct udev_device *device) {
        dev_t number = udev_device_get_devnum(device);

        if (mount->device == number || equals(udev_device_get_devnode(device), mount->source))
                return true;

        /* A card reader reports the loss for the disk, and not for its partitions. */
        CLEANUP(udev_device_unref) struct udev_device *own = block_device_of(watch, mount);
        return own && udev_device_get_devnum(disk_of(own)) == number;
}

static bool tells_of_loss(struct udev_device *device) {
        const char *action = udev_device_get_action(device);

        return equals(action, "remove") ||
               (equals(action, "change") && equals(udev_device_get_sysattr_value(device, "size"), "0"));
}

static void on_uevent(void *context) {
        struct uevent_source *source = context;
        struct media_watch *watch = source->owner;

        CLEANUP(udev_device_unref) struct udev_device *device = udev_monitor_receive_device(source->monitor);
        if (!device)
                return;

        /* By the time that udevd repeats an event, another medium may have the device's number. */
        if (source == &watch->kernel)
                watch->last_from_kernel = udev_device_get_seqnum(device);
        else if (udev_device_get_seqnum(device) <= watch->last_from_kernel)
                return;

        if (!tells_of_loss(device))
                return;
        ARRAY_FOREACH (mount, &watch->mounts.entries)
                if (lies_on(watch, mount, device))
                        watch->handler->medium_lost(watch->context, mount);
}

static int watch_uevents(struct media_watch *watch, struct event_loop *events, const char *name,
                         struct uevent_source *source) {
        *source = (struct uevent_source){ watch, udev_monitor_new_from_netlink(watch->udev, name) };
        if (!source->monitor)
                return -errno;

        int r = udev_monitor_filter_add_match_subsystem_devtype(source->monitor, "block", NULL);
        if (r >= 0)
                r = udev_monitor_enable_receiving(source->monitor);
        if (r >= 0)
                r = udev_monitor_get_fd(source->monitor);
        return r < 0 ? r : event_loop_watch(events, r, on_uevent, source, &source->watch);
}

struct media_watch *media_watch_new(struct event_loop *events, const struct media_watch_handler *handler,
                                    void *context) {
        struct media_watch *watch = NEW(struct media_watch);

        *watch = (struct media_watch){ handler, context, .udev = udev_new() };

        int r = watch_mounts(watch, events);
        if (r < 0)
                log_warning("cannot watch mounts (%s); attach devices with 'bluefs device attach'", strerror(-r));
        (void) read_mounts(watch);

        r = watch_uevents(watch, events, "kernel", &watch->kernel);
        if (watch_uevents(watch, events, "udev", &watch->udevd) < 0 && r < 0)
                log_info("cannot watch block devices (%s), so it may take longer to notice that one was pulled out",
                         strerror(-r));
        return watch;
}

static void uevent_source_close(struct uevent_source *source) {
        watch_free(source->watch);
        udev_monitor_unref(source->monitor);
}

void media_watch_free(struct media_watch *watch) {
        if (!watch)
                return;

        uevent_source_close(&watch->kernel);
        uevent_source_close(&watch->udevd);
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

        if (starts_with(mount->point, "/media/") || starts_with(mount->point, "/run/media/"))
                return true;

        CLEANUP(udev_device_unref) struct udev_device *device = block_device_of(watch, mount);
        if (!device)
                return false;
        for (size_t i = 0; i < ELEMENTS(buses); i++)
                if (udev_device_get_parent_with_subsystem_devtype(device, buses[i], NULL))
                        return true;
        return equals(udev_device_get_sysattr_value(disk_of(device), "removable"), "1") ||
               starts_with(udev_device_get_sysname(device), "loop");
}
