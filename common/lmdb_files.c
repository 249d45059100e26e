#include "common/lmdb_files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/fault_guard.h"

#define LOCK_SUFFIX "-lock" /* LMDB's choice */
#define DRAFT_SUFFIX ".new"
/* LMDB fits its table of readers to the file: about a thousand. */
#define LOCK_FILE_SIZE (64 * KIB)
#define MAP_SIZE_USUAL (sizeof(size_t) > 4 ? 256 * GIB : 256 * MIB)
#define MAP_SIZE_MIN (16 * MIB)
#define DISK_FULL_BELOW (4 * MIB)

static bool disk_is_full(int fd) {
        struct statvfs space;
        return fstatvfs(fd, &space) == 0 && (uint64_t) space.f_bavail * space.f_frsize < DISK_FULL_BELOW;
}

int lmdb_errno(int result, int fd) {
        switch (result) {
        case EIO: /* also what LMDB makes of a short write */
                return disk_is_full(fd) ? -ENOSPC : -EIO;
        case EDQUOT:
        case MDB_MAP_FULL:
        case MDB_MAP_RESIZED:
        case MDB_TXN_FULL:
                return -ENOSPC;
        case MDB_READERS_FULL:
                return -EMFILE;
        case MDB_PANIC:
                return -EIO;
        default:
                return result >= 0 ? -result : -EUCLEAN;
        }
}

static int remove_file(int folder_fd, const char *name, const char *suffix) {
        CLEANUP(free) char *whole = string_format("%s%s", name, suffix);
        return unlinkat(folder_fd, whole, 0) < 0 && errno != ENOENT ? -errno : 0;
}

int lmdb_files_remove(int folder_fd, const char *name) {
        int r = remove_file(folder_fd, name, "");
        if (r >= 0)
                r = remove_file(folder_fd, name, LOCK_SUFFIX);
        if (r >= 0)
                r = remove_file(folder_fd, name, DRAFT_SUFFIX);
        return r;
}

/* LMDB maps a sparse lock file, and its first store into that is a SIGBUS on a full disk. */
static int reserve_lock_file(int folder_fd, const char *name) {
        CLEANUP(free) char *lock_name = string_format("%s" LOCK_SUFFIX, name);
        int fd = openat(folder_fd, lock_name, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (fd < 0)
                return -errno;

        struct stat status;
        int error = fstat(fd, &status) < 0 ? errno : 0;
        if (error == 0 && MIN(status.st_size, status.st_blocks * 512) < (off_t) LOCK_FILE_SIZE)
                error = posix_fallocate(fd, 0, LOCK_FILE_SIZE);
        close(fd);
        return lmdb_errno(error, folder_fd);
}

static bool fits_address_space(uint64_t size) {
        if (size > SIZE_MAX)
                return false;
        void *trial = mmap(NULL, (size_t) size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        return trial != MAP_FAILED && munmap(trial, (size_t) size) == 0;
}

/* Growing the map would move it under the readers of other threads, so it gets all its room at once. That costs only
 * addresses. 0 if there are too few. */
static size_t choose_map_size(uint64_t file_size) {
        for (uint64_t room = roundup(MAX(MAP_SIZE_USUAL, 2 * file_size), MIB); room >= MAP_SIZE_MIN; room /= 2) {
                uint64_t size = roundup(file_size + room, MIB);
                if (fits_address_space(size + room))
                        return (size_t) size;
        }
        return 0;
}

static void on_failed_assertion(MDB_env *environment, const char *message) {
        (void) environment;
        (void) message;
        fault_guard_escape();
}

struct opening {
        MDB_env *environment;
        const char *path;
        unsigned flags;
};

static int open_guarded(void *context) {
        struct opening *opening = context;
        return mdb_env_open(opening->environment, opening->path, opening->flags | MDB_NOSUBDIR | MDB_NOTLS, 0600);
}

static int open_environment(int folder_fd, const char *name, unsigned flags, uint64_t file_size, MDB_env **ret) {
        size_t map_size = choose_map_size(file_size);
        if (map_size == 0)
                return -ENOMEM;

        /* LMDB takes only paths. This one names the folder that is held open, wherever that is by now. */
        CLEANUP(free) char *path = string_format("/proc/self/fd/%d/%s", folder_fd, name);
        struct opening opening = { .path = path, .flags = flags };
        int result = mdb_env_create(&opening.environment);
        if (result != 0)
                return lmdb_errno(result, folder_fd);

        mdb_env_set_assert(opening.environment, on_failed_assertion);
        mdb_env_set_mapsize(opening.environment, map_size);
        /* The map is known to fit, so a size that does not, or that makes no sense, came from the file. */
        if (!fault_guard_run(open_guarded, &opening, &result) || result == ENOMEM || result == EINVAL)
                result = MDB_CORRUPTED;
        if (result != 0) {
                mdb_env_close(opening.environment);
                return lmdb_errno(result, folder_fd);
        }

        int fd = -1;
        mdb_env_get_fd(opening.environment, &fd);
        (void) fcntl(fd, F_SETFD, FD_CLOEXEC);
        *ret = opening.environment;
        return 0;
}

/* A store gets its name only when it is whole and durable. So a file that is empty or short is always damage. */
static int create_durable(int folder_fd, const char *name) {
        CLEANUP(free) char *draft = string_format("%s" DRAFT_SUFFIX, name);
        MDB_env *environment = NULL;

        int r = lmdb_files_remove(folder_fd, name);
        if (r >= 0)
                r = open_environment(folder_fd, draft, MDB_NOLOCK, 0, &environment);
        if (r >= 0) {
                r = lmdb_errno(mdb_env_sync(environment, 1), folder_fd);
                mdb_env_close(environment);
        }
        if (r >= 0 && (renameat(folder_fd, draft, folder_fd, name) < 0 || fsync(folder_fd) < 0))
                r = -errno;
        if (r < 0)
                (void) lmdb_files_remove(folder_fd, name);
        return r;
}

static int open_durable(int folder_fd, const char *name, MDB_env **ret) {
        struct stat status = {};
        int r = 0;

        if (fstatat(folder_fd, name, &status, 0) < 0)
                r = errno == ENOENT ? create_durable(folder_fd, name) : -errno;
        else if (status.st_size == 0)
                r = -EUCLEAN;
        if (r >= 0)
                r = reserve_lock_file(folder_fd, name);
        return r < 0 ? r : open_environment(folder_fd, name, 0, (uint64_t) status.st_size, ret);
}

static int open_scratch(int folder_fd, const char *name, MDB_env **ret) {
        int r = lmdb_files_remove(folder_fd, name);
        if (r >= 0)
                r = reserve_lock_file(folder_fd, name);
        if (r >= 0)
                r = open_environment(folder_fd, name, MDB_NOSYNC, 0, ret);
        (void) lmdb_files_remove(folder_fd, name);
        return r;
}

int lmdb_files_open(int folder_fd, const char *name, enum kv_durability durability, MDB_env **ret) {
        /* Two processes that find a store missing must not both make it. The lock is on a descriptor of its own. */
        int locked_fd = openat(folder_fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        if (locked_fd < 0)
                return -errno;

        int r = TEMP_FAILURE_RETRY(flock(locked_fd, LOCK_EX)) < 0 ? -errno : 0;
        if (r >= 0)
                r = durability == KV_SCRATCH ? open_scratch(folder_fd, name, ret) : open_durable(folder_fd, name, ret);
        (void) flock(locked_fd, LOCK_UN);
        close(locked_fd);
        return r;
}
