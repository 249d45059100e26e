/* A real folder as a disk. Its stores are LMDB, which several processes may open at once. */
#pragma once

#include "common/disk.h"

/* The folder must exist. It is held open, so that a medium that vanishes is never mistaken for the folder beneath. */
int posix_disk_open(const char *folder, struct disk **ret);
/* The same for a folder that strangers may have had in their hands: no symbolic link below it is followed. If anyone
 * may remove what is in it, then what is made there is open to anyone too, so that it serves other user ids. */
int posix_disk_open_medium(const char *folder, struct disk **ret);

/* Takes a lock on the file at path, making it if need be. -EBUSY if another holds it. Closing the descriptor, or the
 * end of the process, releases it. */
int posix_disk_lock(struct disk *disk, const char *path, int *ret_fd);
