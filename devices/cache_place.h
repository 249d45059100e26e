/* Where a cache's files are: in the home, or on a medium that is opened for each piece of work, so that it can be
 * ejected in between. Immutable, and safe on any thread. */
#pragma once

#include "common/media.h"
#include "devices/cache_packs.h"

/* In the folder that its user names, a device has this one to itself. */
#define DEVICE_FOLDER "bluefs-cache"

struct cache_place {
        struct disk *home;
        struct media *media; /* NULL for the cache in the home */
        char *path;          /* on the media; NULL if only the index is at hand */
        struct cipher *cipher;
        char *folder, *packs_folder, *log_folder;
        struct volume_id volume;
        struct device_id device;
};

/* A place while it is open; closed when zeroed. */
struct cache_files {
        struct disk *medium; /* NULL in the home */
        struct cache_packs packs, log;
};

/* Sets the three folders. */
void cache_place_init(struct cache_place *place, const char *folder);
void cache_place_release(struct cache_place *place);

/* These may block. -ENOMEDIUM if the device is not there, as under a bare mount point. Does nothing if files is open.
 */
int cache_place_open(const struct cache_place *place, struct cache_files *files);
/* The same, whatever is there. */
int cache_place_open_unchecked(const struct cache_place *place, struct cache_files *files);
void cache_files_close(struct cache_files *files);

/* Leaves the folders empty, or makes them. */
int cache_files_clear(const struct cache_place *place, const struct cache_files *files);
