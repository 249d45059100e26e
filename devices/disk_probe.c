#include "devices/disk_probe.h"

#include <fcntl.h>
#include <unistd.h>

#include "devices/block_device.h"

struct disk_probe {
        struct power_probe probe;
        char *folder; /* of the device's power attributes */
};

/* Not through libudev, which reads an attribute only once. */
static bool attribute_starts_with(const struct disk_probe *disk, const char *name, const char *prefix) {
        CLEANUP(free) char *path = string_format("%s/%s", disk->folder, name);
        char text[32] = "";

        int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
                return false;
        ssize_t size = read(fd, text, sizeof(text) - 1);
        close(fd);
        return size > 0 && udev_text_starts_with(text, prefix);
}

/* Where the kernel never suspends a disk, "active" says nothing: the drive may spin down by its own timer. */
static enum power_report read_state(struct power_probe *probe) {
        const struct disk_probe *disk = CONTAINER_OF(probe, struct disk_probe, probe);

        if (attribute_starts_with(disk, "runtime_status", "suspend"))
                return POWER_ASLEEP;
        if (attribute_starts_with(disk, "control", "auto") && !attribute_starts_with(disk, "autosuspend_delay_ms", "-"))
                return POWER_AWAKE;
        return POWER_UNTOLD;
}

static void disk_probe_free(struct power_probe *probe) {
        struct disk_probe *disk = CONTAINER_OF(probe, struct disk_probe, probe);

        free(disk->folder);
        free(disk);
}

static bool has_runtime_state(struct udev_device *device) {
        const char *status = udev_device_get_sysattr_value(device, "power/runtime_status");

        return status && !udev_text_is(status, "unsupported");
}

struct power_probe *disk_probe_new(const char *path) {
        CLEANUP(udev_unref) struct udev *udev = udev_new();
        CLEANUP(udev_device_unref) struct udev_device *disk = block_device_under(udev, path);
        struct udev_device *device = disk;

        while (device && !has_runtime_state(device))
                device = udev_device_get_parent(device);
        if (!device)
                return NULL;

        struct disk_probe *made = NEW(struct disk_probe);
        *made = (struct disk_probe){ { read_state, .free = disk_probe_free },
                                     string_format("%s/power", udev_device_get_syspath(device)) };
        return &made->probe;
}
