/* A real folder as a disk. Its stores are LMDB, which several processes may open at once. */
#pragma once

#include "common/disk.h"

/* The folder must exist. It is held open, so that a medium that vanishes is never mistaken for the folder beneath. */
int posix_disk_open(const char *folder, struct disk **ret);

/* Takes a lock on the file at path, making it if need be. -EBUSY if another holds it. Closing the descriptor, or the
 * end of the process, releases it. */
int posix_disk_lock(struct disk *disk, const char *path, int *ret_fd);
