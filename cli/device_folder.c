#include "cli/device_folder.h"

#include <errno.h>
#include <sys/stat.h>

#include "cli/folder.h"
#include "common/log.h"
#include "devices/cache_place.h"
#include "kmod/mountpoint.h"

static bool is_folder(const char *path, struct stat *ret) {
        return stat(path, ret) == 0 && S_ISDIR(ret->st_mode);
}

/* A medium that is mounted on a folder of that name is a place like any other. */
static void leave_own_folder(char *path) {
        for (const char *found = path; (found = strstr(found, "/" DEVICE_FOLDER)); found++) {
                const char *end = found + strlen("/" DEVICE_FOLDER);
                CLEANUP(free) char *own = string_format("%.*s", (int) (end - path), path);
                CLEANUP(free) char *above = string_format("%.*s", (int) MAX(found - path, 1), path);
                struct stat inner, outer;

                if ((*end == '\0' || *end == '/') && is_folder(own, &inner) && is_folder(above, &outer) &&
                    inner.st_dev == outer.st_dev) {
                        path[strlen(above)] = '\0';
                        return;
                }
        }
}

int device_folder_resolve(const char *path, const char *home, char **ret) {
        CLEANUP(free) char *real = realpath(path, NULL);
        struct stat attributes;

        if (!real && errno != ENOENT && errno != ENOTDIR)
                return log_failure(-errno, "cannot reach %s (%s); check its medium and its permissions", path,
                                   strerror(errno));
        if (!real)
                return log_failure(-ENOENT, "there is no folder %s; mount its medium, or make the folder", path);
        if (!is_folder(real, &attributes))
                return log_failure(-ENOTDIR, "%s is not a folder; give the folder in which the medium is mounted",
                                   path);
        if (mountpoint_holds(real))
                return log_failure(-EINVAL, "%s lies inside a BlueFS mount; give a folder on another disk", path);

        CLEANUP(free) char *real_home = realpath(home, NULL);
        if (real_home && folder_contains(real_home, real))
                return log_failure(-EINVAL,
                                   "%s lies inside the home, which has the device \"local\"; give a folder outside it",
                                   path);

        leave_own_folder(real);
        *ret = TAKE(real);
        return 0;
}
