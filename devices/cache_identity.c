#include "devices/cache_identity.h"

#include <errno.h>
#include <inttypes.h>

#include "common/crypto.h"
#include "common/log.h"

#define IDENTITY_MAGIC "BlueFSca"
#define CACHE_FORMAT_VERSION 1
#define IDENTITY_CHECKED_SIZE 24
/* No version's file is larger, so that any program can at least name the version. */
#define IDENTITY_SIZE_MAX (64 * KIB)

static char *identity_path(const char *folder) {
        return string_format("%s/device", folder);
}

int cache_identity_load(struct disk *disk, const char *folder, const char *name, struct volume_id volume,
                        struct device_id *ret) {
        CLEANUP(free) char *path = identity_path(folder);
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = disk_load(disk, path, IDENTITY_SIZE_MAX, &content);
        if (r == -ENOENT || r == -EFBIG)
                return 0;
        if (r < 0)
                return log_error(r, "cannot read %s, of the cache \"%s\"", path, name);

        struct reader reader = reader_of(payload_bytes(content));
        struct bytes magic = read_span(&reader, strlen(IDENTITY_MAGIC));
        uint32_t version = read_u32(&reader);
        if (!bytes_equal(magic, bytes_of_string(IDENTITY_MAGIC)) || version == 0)
                return 0;
        if (version != CACHE_FORMAT_VERSION)
                return log_failure(-EPROTONOSUPPORT,
                                   "the cache \"%s\" has format version %" PRIu32 ", and this program knows only "
                                   "version %d; upgrade BlueFS, or remove the folder \"%s\"",
                                   name, version, CACHE_FORMAT_VERSION, folder);

        uint32_t owner = read_u32(&reader);
        uint64_t device = read_u64(&reader);
        uint64_t expected = read_u64(&reader);
        if (reader_finish(&reader) < 0 || expected != checksum(0, bytes_of(magic.data, IDENTITY_CHECKED_SIZE)))
                return 0;
        if (owner != volume.value)
                return log_failure(-EMEDIUMTYPE,
                                   "the cache \"%s\" belongs to volume %08" PRIx32 ", not to this one (%08" PRIx32
                                   "); use it with that volume, or remove the folder \"%s\"",
                                   name, owner, volume.value, folder);
        ret->value = device;
        return 1;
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
