#include "tests/sim/virtual_media.h"

#include <errno.h>

#include "tests/support/test.h"

#define CLAIMS_MAX 32

struct mount {
        char *path;
        struct virtual_disk *disk;
};

struct virtual_media {
        struct media interface;
        ARRAY(struct mount) mounts;
        struct virtual_disk *bare;
        uint64_t claims[CLAIMS_MAX]; /* device ids; 0 where free */
        bool dead;
};

static struct virtual_media *media_of(struct media *interface) {
        return CONTAINER_OF(interface, struct virtual_media, interface);
}

static int virtual_open(struct media *interface, const char *path, struct disk **ret) {
        struct virtual_media *media = media_of(interface);
        struct virtual_disk *disk = media->bare;

        if (media->dead)
                return -EIO;
        ARRAY_FOREACH (mount, &media->mounts)
                if (strcmp(mount->path, path) == 0)
                        disk = mount->disk;
        *ret = virtual_disk_open(disk);
        return 0;
}

static int virtual_claim(struct media *interface, __attribute__((unused)) const char *path, struct device_id device) {
        struct virtual_media *media = media_of(interface);
        int claim = -EMFILE;

        for (int i = 0; i < CLAIMS_MAX; i++) {
                if (media->claims[i] == device.value)
                        return -EBUSY;
                claim = media->claims[i] == 0 ? i : claim;
        }
        if (claim >= 0)
                media->claims[claim] = device.value;
        return claim;
}

static void virtual_release(struct media *interface, int claim) {
        assert_int_not_equal(media_of(interface)->claims[claim], 0);
        media_of(interface)->claims[claim] = 0;
}

struct virtual_media *virtual_media_new(void) {
        struct virtual_media *media = NEW(struct virtual_media);

        media->interface = (struct media){ virtual_open, virtual_claim, virtual_release };
        media->bare = virtual_disk_new(0);
        return media;
}

void virtual_media_free(struct virtual_media *media) {
        if (virtual_disk_counters(media->bare).steps > 0)
                FAIL("something was written to a bare mount point");
        for (size_t i = 0; i < CLAIMS_MAX; i++)
                if (media->claims[i] != 0)
                        FAIL("a claim on a device has outlived its daemon");
        ARRAY_FOREACH (mount, &media->mounts)
                free(mount->path);
        free(media->mounts.items);
        virtual_disk_free(media->bare);
        free(media);
}

struct media *virtual_media_interface(struct virtual_media *media) {
        return &media->interface;
}

void virtual_media_mount(struct virtual_media *media, const char *path, struct virtual_disk *disk) {
        ARRAY_APPEND(&media->mounts, (struct mount){ string_format("%s", path), disk });
}

void virtual_media_unmount(struct virtual_media *media, const struct virtual_disk *disk) {
        size_t kept = 0;

        ARRAY_FOREACH (mount, &media->mounts)
                if (mount->disk == disk)
                        free(mount->path);
                else
                        media->mounts.items[kept++] = *mount;
        media->mounts.count = kept;
}

bool virtual_media_holds(const struct virtual_media *media, const struct virtual_disk *disk) {
        for (size_t i = 0; i < media->mounts.count; i++)
                if (media->mounts.items[i].disk == disk)
                        return true;
        return false;
}

void virtual_media_set_dead(struct virtual_media *media, bool dead) {
        media->dead = dead;
}
