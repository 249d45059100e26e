/* From the folder that a user names for a device to the one that the daemon is given. */
#pragma once

/* The result is absolute, with no symbolic link. The folder of the device's own files stands for the one that it is in.
 * Logs why it is no place for a device. The caller frees *ret. */
int device_folder_resolve(const char *path, const char *home, char **ret);
