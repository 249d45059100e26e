/* Picks the shipped profile that fits the disk under a folder, which is absolute, with no symbolic link. */
#pragma once

/* From udev's properties alone; NULL if they leave a doubt. Touches no medium. */
const char *disk_kind_told(const char *folder);
/* The same, and in doubt by timing a few small writes to a temporary file. May block. NULL if that fails. */
const char *disk_kind_measured(const char *folder);
