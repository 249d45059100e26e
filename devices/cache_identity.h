/* The file that says whose cache a folder is, and in which format. */
#pragma once

#include "common/disk.h"
#include "common/ids.h"

#define CACHE_FORMAT_VERSION 1

struct cache_identity {
        uint32_t version;
        struct volume_id volume;
        struct device_id device;
};

/* -ENOENT if the file is missing, and -EUCLEAN if it is damaged. -EPROTONOSUPPORT for an unknown format version, which
 * it then sets. */
int cache_identity_load(struct disk *disk, const char *folder, struct cache_identity *ret);
int cache_identity_save(struct disk *disk, const char *folder, struct volume_id volume, struct device_id device);
int cache_identity_remove(struct disk *disk, const char *folder);
