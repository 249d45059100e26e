/* A device that keeps chunks and a log of metadata in packs, with an index that can be rebuilt from them. It holds the
 * only copy of nothing: whatever is damaged is dropped. */
#pragma once

#include "common/disk.h"
#include "common/loop.h"
#include "devices/device.h"

struct cache_options {
        struct loop *loop;
        struct disk *disk;  /* outlives the device */
        const char *folder; /* on the disk; made if it is missing */
        const char *name;
        struct volume_id volume;
        uint64_t size;      /* beyond it, the oldest packs go */
        uint64_t keep_free; /* they also go while the disk has less than this free */
};

/* May block. Logs why it failed. */
int cache_open(const struct cache_options *options, struct device **ret);
