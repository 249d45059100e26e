/* The file that says whose cache a folder is, and in which format. */
#pragma once

#include "common/disk.h"
#include "common/ids.h"

/* 1 and the device's id, or 0 if the file is missing or damaged. -EPROTONOSUPPORT for an unknown format version, and
 * -EMEDIUMTYPE for another volume. Changes nothing, and logs why it failed. */
int cache_identity_load(struct disk *disk, const char *folder, const char *name, struct volume_id volume,
                        struct device_id *ret);
int cache_identity_save(struct disk *disk, const char *folder, struct volume_id volume, struct device_id device);
