#include "devices/cache_identity.h"

#include <errno.h>

#include "common/crypto.h"

#define IDENTITY_MAGIC "BlueFSca"
#define IDENTITY_CHECKED_SIZE 24
/* No version's file is larger, so that any program can at least name the version. */
#define IDENTITY_SIZE_MAX (64 * KIB)

static char *identity_path(const char *folder) {
        return string_format("%s/device", folder);
}

int cache_identity_load(struct disk *disk, const char *folder, struct cache_identity *ret) {
        CLEANUP(free) char *path = identity_path(folder);
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = disk_load(disk, path, IDENTITY_SIZE_MAX, &content);
        if (r < 0)
                return r == -EFBIG || r == -ENODATA ? -EUCLEAN : r;

        struct reader reader = reader_of(payload_bytes(content));
        struct bytes magic = read_span(&reader, strlen(IDENTITY_MAGIC));
        struct cache_identity identity = { read_u32(&reader) };
        if (!bytes_equal(magic, bytes_of_string(IDENTITY_MAGIC)) || identity.version == 0)
                return -EUCLEAN;
        if (identity.version != CACHE_FORMAT_VERSION) {
                *ret = identity;
                return -EPROTONOSUPPORT;
        }

        identity.volume.value = read_u32(&reader);
        identity.device.value = read_u64(&reader);
        uint64_t expected = read_u64(&reader);
        if (reader_finish(&reader) < 0 || expected != checksum(0, bytes_of(magic.data, IDENTITY_CHECKED_SIZE)))
                return -EUCLEAN;
        *ret = identity;
        return 0;
}

int cache_identity_save(struct disk *disk, const char *folder, struct volume_id volume, struct device_id device) {
        CLEANUP(free) char *path = identity_path(folder);
        SCOPED(writer_release) struct writer content = {};

        write_raw(&content, IDENTITY_MAGIC, strlen(IDENTITY_MAGIC));
        write_u32(&content, CACHE_FORMAT_VERSION);
        write_u32(&content, volume.value);
        write_u64(&content, device.value);
        write_u64(&content, checksum(0, writer_bytes(&content)));
        return disk_save(disk, path, writer_bytes(&content));
}

int cache_identity_remove(struct disk *disk, const char *folder) {
        CLEANUP(free) char *path = identity_path(folder);
        return disk_remove(disk, path);
}
