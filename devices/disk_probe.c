#include "devices/disk_probe.h"

#include <ctype.h>
#include <fcntl.h>
#include <unistd.h>

#include "devices/block_device.h"

struct disk_probe {
        struct power_probe probe;
        char *folder; /* of the device's power attributes */
};

struct attribute {
        char text[32]; /* empty if it cannot be read */
};

/* Not through libudev, which reads an attribute only once. */
static struct attribute read_attribute(const struct disk_probe *disk, const char *name) {
        CLEANUP(free) char *path = string_format("%s/%s", disk->folder, name);
        struct attribute attribute = {};

        int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
                return attribute;
        ssize_t size = read(fd, attribute.text, sizeof(attribute.text) - 1);
        close(fd);
        return size > 0 ? attribute : (struct attribute){};
}

/* The delay is negative where that is turned off, and cannot be read where the driver has no such timer. */
static bool suspends_when_idle(const struct disk_probe *disk) {
        return udev_text_starts_with(read_attribute(disk, "control").text, "auto") &&
               isdigit((unsigned char) read_attribute(disk, "autosuspend_delay_ms").text[0]);
}

/* Where the kernel never suspends a disk, "active" says nothing: the drive may spin down by its own timer. */
static enum power_report read_state(struct power_probe *probe) {
        const struct disk_probe *disk = CONTAINER_OF(probe, struct disk_probe, probe);

        if (udev_text_starts_with(read_attribute(disk, "runtime_status").text, "suspend"))
                return POWER_ASLEEP;
        return suspends_when_idle(disk) ? POWER_AWAKE : POWER_UNTOLD;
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
