#include "cli/volume_path.h"

#include <errno.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/folder.h"
#include "common/inquiry.h"
#include "common/log.h"

#define LINKS_FOLLOWED_MAX 40

static int make_absolute(const char *path, char **ret) {
        if (*path == '/') {
                *ret = string_format("%s", path);
                return 0;
        }

        /* A folder that has been deleted has no path, but the shell remembers it. */
        CLEANUP(free) char *current = getcwd(NULL, 0);
        const char *folder = current ?: getenv("PWD");
        if (!folder || *folder != '/')
                return log_failure(-ENOENT, "the current folder no longer exists; give an absolute path");
        *ret = string_format("%s/%s", folder, path);
        return 0;
}

static void replace(char **text, char *next) {
        free(*text);
        *text = next;
}

static void leave_folder(char *path) {
        char *slash = strrchr(path, '/');

        if (slash)
                *slash = '\0';
}

/* The result is empty for the root. */
static int walk(const char *path, bool follow, char **ret) {
        CLEANUP(free) char *rest = string_format("%s", path);
        CLEANUP(free) char *done = string_format("%s", "");
        char target[PATH_MAX];

        for (unsigned links = 0; *rest != '\0';) {
                const char *start = rest + strspn(rest, "/"), *end = strchrnul(start, '/');
                CLEANUP(free) char *name = string_format("%.*s", (int) (end - start), start);

                replace(&rest, string_format("%s", end));
                if (strcmp(name, "..") == 0)
                        leave_folder(done);
                if (*name == '\0' || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
                        continue;

                replace(&done, string_format("%s/%s", done, name));
                ssize_t size = follow || *rest != '\0' ? readlink(done, target, sizeof(target)) : 0;
                if (size <= 0)
                        continue;
                if (++links > LINKS_FOLLOWED_MAX)
                        return -ELOOP;

                replace(&rest, string_format("%.*s%s", (int) size, target, rest));
                if (*target == '/')
                        *done = '\0';
                leave_folder(done);
        }
        *ret = TAKE(done);
        return 0;
}

int volume_path_resolve(const char *mountpoint, const char *path, bool follow, char **ret) {
        CLEANUP(free) char *absolute = NULL;
        CLEANUP(free) char *real = NULL;

        int r = make_absolute(path, &absolute);
        if (r < 0)
                return r;
        r = walk(absolute, follow, &real);
        if (r < 0)
                return log_failure(r, "the symbolic links in %s lead in a circle; give the path that they stand for",
                                   path);
        if (*real == '\0' || !folder_contains(mountpoint, real))
                return log_failure(-EXDEV, "%s lies outside the mount; give a path inside %s", path, mountpoint);

        const char *inside = real + strlen(mountpoint);
        inside += strspn(inside, "/");
        if (!path_is_valid(bytes_of_string(inside)))
                return log_failure(-ENAMETOOLONG, "the path is too long; a name may have %d bytes, and a path %d",
                                   NAME_SIZE_MAX, PATH_SIZE_MAX);
        *ret = string_format("%s", inside);
        return 0;
}

bool volume_path_is_link_inside(const char *mountpoint, const char *path) {
        struct stat link, root;

        return lstat(path, &link) == 0 && S_ISLNK(link.st_mode) && stat(mountpoint, &root) == 0 &&
               link.st_dev == root.st_dev;
}
