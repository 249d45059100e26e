#include "common/posix_disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/lmdb_store.h"

struct posix_disk {
        struct disk disk;
        int fd;
        bool follows_links, is_shared;
};

struct posix_file {
        struct file file;
        int fd;
};

static struct posix_disk *disk_of(struct disk *disk) {
        return CONTAINER_OF(disk, struct posix_disk, disk);
}

static int disk_fd(struct disk *disk) {
        return disk_of(disk)->fd;
}

static int file_fd(struct file *file) {
        return CONTAINER_OF(file, struct posix_file, file)->fd;
}

/* To its user, a quota that is used up is a full disk. */
static int last_error(void) {
        return errno == EDQUOT ? -ENOSPC : -errno;
}

static int checked(long result) {
        return result < 0 ? last_error() : (int) result;
}

static int posix_read(struct file *file, uint64_t offset, void *ret, size_t size) {
        for (size_t done = 0; done < size;) {
                ssize_t count = TEMP_FAILURE_RETRY(
                        pread(file_fd(file), (uint8_t *) ret + done, size - done, (off_t) (offset + done)));
                if (count <= 0)
                        return count < 0 ? last_error() : -ENODATA;
                done += (size_t) count;
        }
        return 0;
}

/* Through a descriptor of its own, as other threads share the flags of the file's. */
static int read_directly(struct file *file, uint64_t offset, void *ret, size_t size) {
        CLEANUP(free) char *path = string_format("/proc/self/fd/%d", file_fd(file));
        _Alignas(DISK_BLOCK_SIZE) uint8_t block[DISK_BLOCK_SIZE];

        int fd = checked(TEMP_FAILURE_RETRY(open(path, O_RDONLY | O_DIRECT | O_CLOEXEC)));
        if (fd < 0)
                return fd;

        int count = checked(TEMP_FAILURE_RETRY(pread(fd, block, sizeof(block), (off_t) offset)));
        close(fd);
        if (count < 0)
                return count;
        if ((size_t) count < size)
                return -ENODATA;
        memcpy(ret, block, size);
        return 0;
}

static int posix_read_medium(struct file *file, uint64_t offset, void *ret, size_t size) {
        int r = read_directly(file, offset, ret, size);
        if (r != -EINVAL && r != -ENOENT)
                return r;

        /* There is no direct I/O here, or no /proc. */
        (void) posix_fadvise(file_fd(file), 0, 0, POSIX_FADV_DONTNEED);
        return posix_read(file, offset, ret, size);
}

static int posix_write(struct file *file, uint64_t offset, const struct bytes parts[], size_t count) {
        struct iovec vector[IOV_MAX];
        size_t first = 0, done = 0; /* the bytes from parts[first] on that are written */

        for (;;) {
                while (first < count && done >= parts[first].size)
                        done -= parts[first++].size;
                if (first == count)
                        return 0;

                size_t used = MIN(count - first, ELEMENTS(vector));
                vector[0] = (struct iovec){ (void *) (parts[first].data + done), parts[first].size - done };
                for (size_t i = 1; i < used; i++)
                        vector[i] = (struct iovec){ (void *) parts[first + i].data, parts[first + i].size };

                ssize_t written = TEMP_FAILURE_RETRY(pwritev(file_fd(file), vector, (int) used, (off_t) offset));
                if (written <= 0)
                        return written < 0 ? last_error() : -EIO;
                offset += (size_t) written;
                done += (size_t) written;
        }
}

static int posix_size(struct file *file, uint64_t *ret) {
        struct stat status;
        if (fstat(file_fd(file), &status) < 0)
                return last_error();
        *ret = (uint64_t) status.st_size;
        return 0;
}

static int posix_truncate(struct file *file, uint64_t size) {
        return checked(TEMP_FAILURE_RETRY(ftruncate(file_fd(file), (off_t) size)));
}

static int posix_sync(struct file *file) {
        return checked(TEMP_FAILURE_RETRY(fdatasync(file_fd(file))));
}

static void posix_close_file(struct file *file) {
        close(file_fd(file));
        free(CONTAINER_OF(file, struct posix_file, file));
}

static const struct file_operations file_operations = {
        .read = posix_read,
        .read_medium = posix_read_medium,
        .write = posix_write,
        .size = posix_size,
        .truncate = posix_truncate,
        .sync = posix_sync,
        .close = posix_close_file,
};

/* These give a descriptor, or a negative errno. */

static int open_in(int folder, const char *path, int flags) {
        return checked(TEMP_FAILURE_RETRY(openat(folder, path, flags | O_CLOEXEC | O_NOCTTY, 0600)));
}

static int open_without_links(int root, const char *path, int flags) {
        int folder = root;

        for (const char *slash; folder >= 0; path = slash + 1) {
                slash = strchrnul(path, '/');

                CLEANUP(free) char *name = string_format("%.*s", (int) (slash - path), path);
                int next = open_in(folder, name, O_NOFOLLOW | (*slash == '\0' ? flags : O_PATH | O_DIRECTORY));
                if (folder != root)
                        close(folder);
                if (*slash == '\0')
                        return next;
                folder = next;
        }
        return folder;
}

static int open_below(struct disk *disk, const char *path, int flags) {
        return disk_of(disk)->follows_links ? open_in(disk_fd(disk), path, flags)
                                            : open_without_links(disk_fd(disk), path, flags);
}

/* The same for the folder that holds path, whose last component is *ret_name. */
static int open_parent(struct disk *disk, const char *path, const char **ret_name) {
        const char *slash = strrchr(path, '/');
        CLEANUP(free) char *parent = string_format("%.*s.", slash ? (int) (slash + 1 - path) : 0, path);

        *ret_name = slash ? slash + 1 : path;
        return open_below(disk, parent, O_RDONLY | O_DIRECTORY);
}

static int posix_open(struct disk *disk, const char *path, enum file_mode mode, struct file **ret) {
        static const int flags[] = {
                [FILE_READ] = O_RDONLY,
                [FILE_UPDATE] = O_RDWR,
                [FILE_CREATE] = O_RDWR | O_CREAT | O_EXCL,
        };

        /* Without O_NONBLOCK, a FIFO in a file's place would hold the open for ever. */
        int fd = open_below(disk, path, flags[mode] | O_NONBLOCK);
        if (fd < 0)
                return fd;

        if (mode == FILE_CREATE && disk_of(disk)->is_shared)
                (void) fchmod(fd, 0666);

        struct posix_file *file = NEW(struct posix_file);
        *file = (struct posix_file){ .file.operations = &file_operations, .fd = fd };
        *ret = &file->file;
        return 0;
}

static void share_folder(int parent_fd, const char *name) {
        int fd = open_in(parent_fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);

        if (fd >= 0) {
                (void) fchmod(fd, 0777);
                close(fd);
        }
}

static int posix_make_folder(struct disk *disk, const char *path) {
        const char *name = NULL;
        int parent_fd = open_parent(disk, path, &name);
        if (parent_fd < 0)
                return parent_fd;

        /* One that exists may have been made just before a crash, and not be durable yet. */
        int r = checked(mkdirat(parent_fd, name, 0700));
        if (r >= 0 && disk_of(disk)->is_shared)
                share_folder(parent_fd, name);
        if (r >= 0 || r == -EEXIST)
                r = checked(fsync(parent_fd));
        close(parent_fd);
        return r;
}

static int visit_entries(DIR *listing, disk_visitor visit, void *context) {
        for (;;) {
                errno = 0;
                const struct dirent *entry = readdir(listing);
                if (!entry)
                        return -errno;
                if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
                        continue;
                int r = visit(context, entry->d_name);
                if (r < 0)
                        return r;
        }
}

static int posix_list(struct disk *disk, const char *folder, disk_visitor visit, void *context) {
        int fd = open_below(disk, folder, O_RDONLY | O_DIRECTORY);
        if (fd < 0)
                return fd;

        DIR *listing = fdopendir(fd);
        if (!listing) {
                int r = last_error();
                close(fd);
                return r;
        }
        int r = visit_entries(listing, visit, context);
        closedir(listing);
        return r;
}

static int posix_rename(struct disk *disk, const char *from, const char *to) {
        const char *old_name = NULL, *new_name = NULL;
        int old_fd = open_parent(disk, from, &old_name);
        if (old_fd < 0)
                return old_fd;

        int new_fd = open_parent(disk, to, &new_name);
        int r = new_fd < 0 ? new_fd : checked(renameat(old_fd, old_name, new_fd, new_name));
        if (new_fd >= 0)
                close(new_fd);
        close(old_fd);
        return r;
}

static int remove_below(struct disk *disk, const char *path, int flags) {
        const char *name = NULL;
        int parent_fd = open_parent(disk, path, &name);
        if (parent_fd < 0)
                return parent_fd;
        int r = checked(unlinkat(parent_fd, name, flags));
        close(parent_fd);
        return r;
}

static int posix_remove(struct disk *disk, const char *path) {
        return remove_below(disk, path, 0);
}

static int posix_remove_folder(struct disk *disk, const char *path) {
        return remove_below(disk, path, AT_REMOVEDIR);
}

static int posix_sync_folder(struct disk *disk, const char *folder) {
        int fd = open_below(disk, folder, O_RDONLY | O_DIRECTORY);
        if (fd < 0)
                return fd;
        int r = checked(fsync(fd));
        close(fd);
        return r;
}

static int posix_space(struct disk *disk, struct disk_space *ret) {
        struct statvfs status;
        if (fstatvfs(disk_fd(disk), &status) < 0)
                return last_error();
        ret->total = (uint64_t) status.f_blocks * status.f_frsize;
        ret->available = (uint64_t) status.f_bavail * status.f_frsize;
        return 0;
}

static int posix_open_store(struct disk *disk, const char *path, enum kv_durability durability, struct kv_store **ret) {
        const char *name = NULL;
        int parent_fd = open_parent(disk, path, &name);
        if (parent_fd < 0)
                return parent_fd;
        int r = lmdb_store_open(parent_fd, name, durability, ret);
        close(parent_fd);
        return r;
}

static int posix_remove_store(struct disk *disk, const char *path) {
        const char *name = NULL;
        int parent_fd = open_parent(disk, path, &name);
        if (parent_fd < 0)
                return parent_fd == -ENOENT ? 0 : parent_fd;
        int r = lmdb_store_remove(parent_fd, name);
        close(parent_fd);
        return r;
}

static void posix_close_disk(struct disk *disk) {
        close(disk_fd(disk));
        free(disk_of(disk));
}

static const struct disk_operations disk_operations = {
        .open = posix_open,
        .make_folder = posix_make_folder,
        .list = posix_list,
        .rename = posix_rename,
        .remove = posix_remove,
        .remove_folder = posix_remove_folder,
        .sync_folder = posix_sync_folder,
        .space = posix_space,
        .open_store = posix_open_store,
        .remove_store = posix_remove_store,
        .close = posix_close_disk,
};

int posix_disk_open(const char *folder, struct disk **ret) {
        int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        if (fd < 0)
                return last_error();

        struct posix_disk *disk = NEW(struct posix_disk);
        *disk = (struct posix_disk){ .disk.operations = &disk_operations, .fd = fd, .follows_links = true };
        *ret = &disk->disk;
        return 0;
}

int posix_disk_open_medium(const char *folder, struct disk **ret) {
        struct stat status;

        int r = posix_disk_open(folder, ret);
        if (r < 0)
                return r;
        disk_of(*ret)->follows_links = false;
        disk_of(*ret)->is_shared =
                fstat(disk_fd(*ret), &status) == 0 && (status.st_mode & (S_IWOTH | S_ISVTX)) == S_IWOTH;
        return 0;
}

int posix_disk_lock(struct disk *disk, const char *path, int *ret_fd) {
        int fd = open_below(disk, path, O_RDWR | O_CREAT);
        if (fd < 0)
                return fd;

        int r = checked(flock(fd, LOCK_EX | LOCK_NB));
        if (r < 0) {
                close(fd);
                return r == -EWOULDBLOCK ? -EBUSY : r;
        }
        *ret_fd = fd;
        return 0;
}
