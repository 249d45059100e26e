/* From mounts and folders to udev's block devices. Nothing here touches a medium. */
#pragma once

#include "devices/mount_table.h"
#include "devices/uevents.h"

/* NULL if it has none; udev may be NULL too. The caller drops the reference, as for the next. */
struct udev_device *block_device_of_mount(struct udev *udev, const struct mount_entry *mount);
/* The whole disk under an absolute path with no symbolic link, beneath any encryption or volume manager; or NULL. */
struct udev_device *block_device_under(struct udev *udev, const char *path);

/* The disk of a partition, or else the device itself. Borrowed from that. */
struct udev_device *block_device_disk(struct udev_device *device);
