#include "devices/disk_kind.h"

#include <fcntl.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "devices/block_device.h"

#define SAMPLES 5
#define BLOCK_SIZE 4096
/* To write one block twice, a platter must turn once, which takes 4 ms at the least. A simple stick is no faster. */
#define SLOW_REWRITE (4 * MILLISECOND)

static bool has_property(struct udev_device *disk, const char *name) {
        return udev_text_is(udev_device_get_property_value(disk, name), "1");
}

static bool is_on_bus(struct udev_device *disk, const char *bus) {
        return udev_device_get_parent_with_subsystem_devtype(disk, bus, NULL);
}

/* Sticks, USB enclosures and virtual disks claim to rotate whether or not they do. */
static bool claims_to_rotate(struct udev_device *disk) {
        return udev_text_is(udev_device_get_sysattr_value(disk, "queue/rotational"), "1");
}

static const char *told_kind(struct udev_device *disk) {
        const char *rotations = udev_device_get_property_value(disk, "ID_ATA_ROTATION_RATE_RPM");

        if (udev_text_starts_with(udev_device_get_sysname(disk), "nvme"))
                return "nvme";
        if (is_on_bus(disk, "mmc") || has_property(disk, "ID_DRIVE_FLASH_SD"))
                return "sd-card";
        if (rotations)
                return udev_text_is(rotations, "0") ? "ssd" : "hdd";
        if (has_property(disk, "ID_DRIVE_THUMB") ||
            (is_on_bus(disk, "usb") && udev_text_is(udev_device_get_sysattr_value(disk, "removable"), "1")))
                return "usb-flash";
        return is_on_bus(disk, "scsi") && !claims_to_rotate(disk) ? "ssd" : NULL;
}

const char *disk_kind_told(const char *folder) {
        CLEANUP(udev_unref) struct udev *udev = udev_new();
        CLEANUP(udev_device_unref) struct udev_device *disk = block_device_under(udev, folder);

        return disk ? told_kind(disk) : NULL;
}

static usec_t now(void) {
        struct timespec time;

        clock_gettime(CLOCK_MONOTONIC, &time);
        return (usec_t) time.tv_sec * SECOND + (usec_t) time.tv_nsec / 1000;
}

/* The fastest, as other work can only add to it. USEC_NEVER if it cannot be written. */
static usec_t time_rewrite(const char *folder) {
        CLEANUP(free) char *path = string_format("%s/.bluefs-XXXXXX", folder);
        static const char block[BLOCK_SIZE];
        usec_t fastest = USEC_NEVER;

        int fd = mkostemp(path, O_CLOEXEC);
        if (fd < 0)
                return USEC_NEVER;
        for (unsigned i = 0; i < SAMPLES; i++) {
                usec_t start = now();

                if (pwrite(fd, block, sizeof(block), 0) != sizeof(block) || fdatasync(fd) < 0)
                        break;
                usec_t elapsed = now() - start;
                fastest = MIN(fastest, elapsed);
        }
        close(fd);
        unlink(path);
        return fastest;
}

const char *disk_kind_measured(const char *folder) {
        CLEANUP(udev_unref) struct udev *udev = udev_new();
        CLEANUP(udev_device_unref) struct udev_device *disk = block_device_under(udev, folder);
        const char *told = disk ? told_kind(disk) : NULL;

        if (told)
                return told;

        usec_t rewrite = time_rewrite(folder);
        if (rewrite == USEC_NEVER)
                return NULL;
        if (rewrite < SLOW_REWRITE)
                return "ssd";
        return disk && is_on_bus(disk, "scsi") && claims_to_rotate(disk) ? "hdd" : "usb-flash";
}
