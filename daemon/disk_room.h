/* Keeps room on the home's disk for the journal. The cache gives way first; then a writer waits for the server to take
 * what is unsent; only when nothing more can be freed is it refused. Loop thread only. */
#pragma once

#include "daemon/settler.h"
#include "daemon/uploader.h"

struct disk_room;

struct disk_room_options {
        struct loop *loop;
        struct disk *disk;
        struct journal *journal;
        struct device_set *devices;
        struct uploader *uploader;
        struct settler *settler;
};

/* What the cache on this disk must leave free. */
uint64_t disk_room_wanted(struct disk *disk);

struct disk_room *disk_room_new(const struct disk_room_options *options);
void disk_room_free(struct disk_room *room);

/* 0 or -ENOSPC. A change that adds nothing to the volume may use the reserve, so that one can always delete. */
int disk_room_claim(struct disk_room *room, size_t size, bool adds);
/* A change has met a full disk. Wakes waiter when it is worth another try, or gives -ENOSPC. */
int disk_room_await(struct disk_room *room, struct waiter *waiter);
/* The journal's work has moved on, or has come to a halt. */
void disk_room_reconsider(struct disk_room *room);
/* Whether changes are being refused. */
bool disk_room_is_exhausted(const struct disk_room *room);
