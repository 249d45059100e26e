#include "cli/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/posix_disk.h"

#define LOCK_RETRY_INTERVAL (10 * MILLISECOND)

DEFINE_CLEANUP(DIR *, closedir)

void descriptor_close(int *fd) {
        if (*fd >= 0)
                close(*fd);
        *fd = -1;
}

int folder_make(const char *path, mode_t mode) {
        CLEANUP(free) char *copy = string_format("%s", path);
        const char *parent = dirname(copy);

        int r = mkdir(path, mode) < 0 ? -errno : 0;
        if (r == -ENOENT && strcmp(parent, path) != 0 && (r = folder_make(parent, mode)) >= 0)
                r = mkdir(path, mode) < 0 ? -errno : 0;
        if (r < 0)
                return r == -EEXIST ? 0 : r;

        SCOPED(descriptor_close) int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        return fd >= 0 && fsync(fd) < 0 && errno != EINVAL ? -errno : 0;
}

void folder_claim(const char *path, const char *but) {
        CLEANUP(closedir) DIR *folder = opendir(path);

        if (!folder)
                return;
        for (const struct dirent *entry; (entry = readdir(folder));)
                if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
                    !(but && strcmp(entry->d_name, but) == 0))
                        return;

        struct stat attributes;
        if (fstat(dirfd(folder), &attributes) == 0 && !(attributes.st_mode & S_ISVTX))
                fchmod(dirfd(folder), S_IRWXU);
}

bool folder_contains(const char *folder, const char *path) {
        size_t size = strcmp(folder, "/") == 0 ? 0 : strlen(folder);

        return strncmp(folder, path, size) == 0 && (path[size] == '\0' || path[size] == '/');
}

int folder_lock(struct disk *disk, const char *name, usec_t patience, int *ret_fd) {
        for (usec_t waited = 0;; waited += LOCK_RETRY_INTERVAL) {
                int r = posix_disk_lock(disk, name, ret_fd);
                if (r != -EBUSY || waited >= patience)
                        return r;
                usleep(LOCK_RETRY_INTERVAL);
        }
}
