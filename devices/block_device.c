#include "devices/block_device.h"

#include <dirent.h>
#include <sys/sysmacros.h>

#define LAYERS_MAX 8

/* Some file systems, such as btrfs, show a device number of their own. */
struct udev_device *block_device_of_mount(struct udev *udev, const struct mount_entry *mount) {
        if (!udev)
                return NULL;
        if (major(mount->device) != 0)
                return udev_device_new_from_devnum(udev, 'b', mount->device);
        if (!udev_text_starts_with(mount->source, "/dev/"))
                return NULL;

        /* The names in /dev/mapper are links. */
        CLEANUP(free) char *node = realpath(mount->source, NULL);
        return udev_device_new_from_subsystem_sysname(udev, "block", strrchr(node ?: mount->source, '/') + 1);
}

struct udev_device *block_device_disk(struct udev_device *device) {
        return udev_device_get_parent_with_subsystem_devtype(device, "block", "disk") ?: device;
}

/* One of those that it is built on, or NULL. */
static struct udev_device *device_beneath(struct udev_device *disk) {
        CLEANUP(free) char *path = string_format("%s/slaves", udev_device_get_syspath(disk));
        DIR *folder = opendir(path);
        struct udev_device *found = NULL;

        if (!folder)
                return NULL;
        for (const struct dirent *entry; !found && (entry = readdir(folder));)
                if (entry->d_name[0] != '.')
                        found = udev_device_new_from_subsystem_sysname(udev_device_get_udev(disk), "block",
                                                                       entry->d_name);
        closedir(folder);
        return found;
}

struct udev_device *block_device_under(struct udev *udev, const char *path) {
        SCOPED(mount_table_release) struct mount_table table = {};
        const struct mount_entry *mount = mount_table_read(&table) >= 0 ? mount_table_holder(&table, path) : NULL;
        CLEANUP(udev_device_unref) struct udev_device *device = mount ? block_device_of_mount(udev, mount) : NULL;

        if (!device)
                return NULL;
        for (unsigned layer = 0; layer < LAYERS_MAX; layer++) {
                struct udev_device *next = device_beneath(block_device_disk(device));
                if (!next)
                        break;
                udev_device_unref(device);
                device = next;
        }
        return udev_device_ref(block_device_disk(device));
}
