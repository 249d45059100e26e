/* From a path as a user writes it to one that starts at the volume's root. */
#pragma once

#include <stdbool.h>

/* Follows symbolic links as far as the path exists; the last one only with follow. mountpoint is absolute, with no
 * symbolic link. Gives 0, or a negative errno that has been logged. The caller frees *ret. */
int volume_path_resolve(const char *mountpoint, const char *path, bool follow, char **ret);
/* Whether the path's last name is a symbolic link that lies in the mount. */
bool volume_path_is_link_inside(const char *mountpoint, const char *path);
