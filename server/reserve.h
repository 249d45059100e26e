/* The room that a data folder keeps so that a full server can still delete and purge. Every call may block.
 *
 * The reserve is free space, which the server's own writes respect. Other programs respect nothing, so more room is
 * held as a file, the ballast, and is given up as it is needed. All state is on the disk. */
#pragma once

#include "common/disk.h"
#include "server/rows.h"

/* How many bytes of new chunks the disk takes. */
int reserve_room_for_chunks(struct disk *disk, uint64_t *ret);
/* The same for chunks that a compaction moves. Gives up ballast if that makes room for size bytes. */
int reserve_room_for_moving(struct disk *disk, uint64_t size, uint64_t *ret);
/* Whether so little is left that the metadata must not grow but by deletes. False if the disk cannot tell. */
bool reserve_is_low(struct disk *disk);

uint64_t reserve_ballast_size(struct disk *disk);
/* Brings the ballast to this size, or to that of the reserve if that is less, as far as there is room. */
void reserve_hold_ballast(struct disk *disk, uint64_t size);
/* As rows_transact(), but on a full disk it draws on the ballast, and afterwards takes back what was not used. */
int reserve_transact(struct disk *disk, struct kv_store *store, int (*change)(struct rows *rows, void *context),
                     void *context);
