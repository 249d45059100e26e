/* Real folders, by path. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "common/clock.h"
#include "common/disk.h"

/* Makes it and any missing parents, durably. One that exists is no error. */
int folder_make(const char *path, mode_t mode);
/* Closes a folder to other users if it is still empty, or holds only a file named but, which may be NULL. A folder with
 * other things in it may serve other purposes too. */
void folder_claim(const char *path, const char *but);
/* Whether path is folder, or lies below it. Both are absolute, with no symbolic link. */
bool folder_contains(const char *folder, const char *path);

/* As posix_disk_lock(), but waits a while for a holder that is on its way out. */
int folder_lock(struct disk *disk, const char *name, usec_t patience, int *ret_fd);

/* For SCOPED(); accepts -1, and leaves it behind. */
void descriptor_close(int *fd);
