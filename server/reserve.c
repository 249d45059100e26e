#include "server/reserve.h"

#include <errno.h>

#include "common/crypto.h"
#include "server/data_folder.h"

#define RESERVE_DIVISOR 16
#define RESERVE_MAX (64 * MIB)
/* The ballast is written, and given up, in pieces of at least this size. */
#define BALLAST_STEP (256 * KIB)

static uint64_t reserve_of(const struct disk_space *space) {
        return MIN(space->total / RESERVE_DIVISOR, RESERVE_MAX);
}

static uint64_t excess(uint64_t amount, uint64_t threshold) {
        return amount - MIN(amount, threshold);
}

uint64_t reserve_ballast_size(struct disk *disk) {
        CLEANUP(file_close) struct file *file = NULL;
        uint64_t size = 0;

        return disk_open(disk, DATA_FOLDER_BALLAST, FILE_READ, &file) >= 0 && file_size(file, &size) >= 0 ? size : 0;
}

/* Some file systems free the room only with the sync, and some cannot shorten a file when they are full. */
static int shrink_ballast(struct disk *disk, uint64_t size) {
        CLEANUP(file_close) struct file *file = NULL;

        int r = disk_open(disk, DATA_FOLDER_BALLAST, FILE_UPDATE, &file);
        if (r >= 0)
                r = file_truncate(file, size);
        if (r >= 0)
                r = file_sync(file);
        return r == -ENOSPC ? disk_remove(disk, DATA_FOLDER_BALLAST) : r;
}

/* With noise, as anything else takes no room on a disk that compresses or deduplicates. */
static void grow_ballast(struct disk *disk, uint64_t from, uint64_t to) {
        CLEANUP(free) uint64_t *noise = memory_allocate(BALLAST_STEP);
        CLEANUP(file_close) struct file *file = NULL;

        int r = disk_open(disk, DATA_FOLDER_BALLAST, FILE_UPDATE, &file);
        if (r == -ENOENT)
                r = disk_open(disk, DATA_FOLDER_BALLAST, FILE_CREATE, &file);
        for (uint64_t offset = from; r >= 0 && offset < to; offset += BALLAST_STEP) {
                for (size_t i = 0; i < BALLAST_STEP / sizeof(*noise); i++)
                        noise[i] = checksum(offset, bytes_of(&i, sizeof(i)));
                r = file_write(file, offset, (struct bytes[]){ bytes_of(noise, MIN(BALLAST_STEP, to - offset)) }, 1);
        }
        if (r >= 0)
                (void) file_sync(file);
}

int reserve_room_for_chunks(struct disk *disk, uint64_t *ret) {
        struct disk_space space;

        int r = disk_space(disk, &space);
        if (r < 0)
                return r;
        *ret = excess(space.available, reserve_of(&space));
        return 0;
}

int reserve_room_for_moving(struct disk *disk, uint64_t size, uint64_t *ret) {
        struct disk_space space;

        int r = disk_space(disk, &space);
        if (r < 0)
                return r;

        /* The rest is for the rows that will name the copies. */
        uint64_t ballast = reserve_ballast_size(disk), room = excess(space.available + ballast, reserve_of(&space) / 8);
        uint64_t released = MIN(ballast, excess(size + BALLAST_STEP, space.available));
        if (room >= size && released > 0 && (r = shrink_ballast(disk, ballast - released)) < 0)
                return r;
        *ret = MIN(room, MAX(size, excess(space.available, BALLAST_STEP)));
        return 0;
}

bool reserve_is_low(struct disk *disk) {
        struct disk_space space;

        return disk_space(disk, &space) >= 0 && space.available < reserve_of(&space) / 2;
}

void reserve_hold_ballast(struct disk *disk, uint64_t size) {
        uint64_t held = reserve_ballast_size(disk);
        struct disk_space space;

        if (held == size || disk_space(disk, &space) < 0)
                return;

        uint64_t wanted = MIN(MIN(size, reserve_of(&space)), held + space.available);
        if (held > size)
                (void) shrink_ballast(disk, size);
        else if (held < wanted)
                grow_ballast(disk, held, wanted);
}

int reserve_transact(struct disk *disk, struct kv_store *store, int (*change)(struct rows *rows, void *context),
                     void *context) {
        int r = rows_transact(store, change, context);
        if (r != -ENOSPC)
                return r;

        /* A little at a time, since whatever filled the disk may take what is set free. */
        uint64_t held = reserve_ballast_size(disk);
        for (uint64_t left = held, step = BALLAST_STEP; r == -ENOSPC && left > 0; step *= 2) {
                left = excess(left, step);
                if (shrink_ballast(disk, left) < 0)
                        break;
                r = rows_transact(store, change, context);
        }
        if (held > 0)
                reserve_hold_ballast(disk, held);
        return r;
}
