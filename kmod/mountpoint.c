#include "kmod/mountpoint.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"

#define DEVICE "/dev/fuse"
#define HELPER "fusermount3"
#define HELPER_CONFIGURATION "/etc/fuse.conf"

DEFINE_CLEANUP(FILE *, endmntent)
DEFINE_CLEANUP(FILE *, fclose)
DEFINE_CLEANUP(DIR *, closedir)

/* The path of the last BlueFS mount with this source, or else at this path; NULL if there is none. */
static char *find_mount(const char *source, const char *path) {
        CLEANUP(endmntent) FILE *table = setmntent("/proc/self/mounts", "re");
        char line[5 * PATH_MAX], *found = NULL;
        struct mntent entry;

        while (table && getmntent_r(table, &entry, line, sizeof(line)))
                if (strcmp(entry.mnt_type, "fuse." MOUNT_SUBTYPE) == 0 &&
                    (source ? strcmp(entry.mnt_fsname, source) : strcmp(entry.mnt_dir, path)) == 0) {
                        free(found);
                        found = string_format("%s", entry.mnt_dir);
                }
        return found;
}

static int unmount_through_helper(const char *path, bool lazily) {
        const char *words[] = { HELPER, lazily ? "-uz" : "-u", "--", path, NULL };
        posix_spawn_file_actions_t actions;
        int output[2], status = 0;
        pid_t helper;

        if (pipe2(output, O_CLOEXEC | O_NONBLOCK) < 0)
                return -errno;
        posix_spawn_file_actions_init(&actions);
        posix_spawn_file_actions_adddup2(&actions, output[1], STDERR_FILENO);
        int r = -posix_spawnp(&helper, HELPER, &actions, NULL, (char *const *) words, environ);
        posix_spawn_file_actions_destroy(&actions);

        if (r == 0 && (TEMP_FAILURE_RETRY(waitpid(helper, &status, 0)) < 0 || status != 0)) {
                char complaint[PATH_MAX + 256] = "";
                bool busy = read(output[0], complaint, sizeof(complaint) - 1) > 0 && strstr(complaint, strerror(EBUSY));
                r = busy ? -EBUSY : -EPERM;
        }
        close(output[0]);
        close(output[1]);
        return r;
}

/* A connection outlives its daemon for as long as a thread of it is blocked in the kernel. */
static void abort_connection(const char *path) {
        struct statx mount;

        if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &mount) < 0)
                return;

        CLEANUP(free) char *control = string_format("/sys/fs/fuse/connections/%u/abort", mount.stx_dev_minor);
        CLEANUP(fclose) FILE *file = fopen(control, "r+e");
        if (file)
                fputs("1", file);
}

static int unmount(const char *path, enum detach_mode mode) {
        int flags = UMOUNT_NOFOLLOW | (mode != DETACH_IF_IDLE ? MNT_DETACH : 0) | (mode == DETACH_DEAD ? MNT_FORCE : 0);

        if (umount2(path, flags) == 0)
                return 0;
        if (errno != EPERM)
                return -errno;

        if (mode == DETACH_DEAD)
                abort_connection(path);
        return unmount_through_helper(path, mode != DETACH_IF_IDLE);
}

/* Whether another mount hides the one from source at path. */
static bool is_covered(const char *source, const char *path) {
        CLEANUP(endmntent) FILE *table = setmntent("/proc/self/mounts", "re");
        char line[5 * PATH_MAX];
        struct mntent entry;
        bool covered = false;

        while (table && getmntent_r(table, &entry, line, sizeof(line)))
                if (strcmp(entry.mnt_dir, path) == 0)
                        covered = strcmp(entry.mnt_fsname, source) != 0;
        return covered;
}

int mountpoint_detach(const char *source, enum detach_mode mode) {
        for (int count = 0;; count++) {
                CLEANUP(free) char *path = find_mount(source, NULL);
                if (!path)
                        return count;

                int r = is_covered(source, path) ? -EBUSY : unmount(path, mode);
                if (r < 0)
                        return r;
        }
}

int mountpoint_open(const char *source, int flags) {
        CLEANUP(free) char *path = find_mount(source, NULL);
        if (!path || is_covered(source, path))
                return -ENOENT;

        int fd = open(path, flags | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        return fd < 0 ? -errno : fd;
}

bool mountpoint_holds(const char *path) {
        CLEANUP(free) char *folder = string_format("%s", path);

        for (char *end = folder + strlen(folder); end; end = strrchr(folder, '/')) {
                *end = '\0';
                CLEANUP(free) char *mounted = find_mount(NULL, folder);
                if (mounted)
                        return true;
        }
        return false;
}

int mountpoint_resolve(const char *path, char **ret) {
        /* With a slash at its end, resolving would enter the folder, which a dead mount does not allow. */
        CLEANUP(free) char *trimmed = string_format("%s", path);
        for (size_t size = strlen(trimmed); size > 1 && trimmed[size - 1] == '/'; size--)
                trimmed[size - 1] = '\0';

        CLEANUP(free) char *resolved = realpath(trimmed, NULL);
        if (!resolved && errno == ENOENT)
                return log_failure(-ENOENT, "the mount point %s does not exist; make it with mkdir -p", path);
        if (!resolved)
                return log_failure(-errno, "cannot use %s as the mount point (%s); choose another folder", path,
                                   strerror(errno));

        CLEANUP(free) char *mounted = find_mount(NULL, resolved);
        struct statfs unused;
        if (mounted && (statfs(mounted, &unused) == 0 || errno != ENOTCONN))
                return log_failure(-EBUSY, "another home's volume is mounted on %s; choose another folder", path);
        if (mounted && unmount(mounted, DETACH_DEAD) < 0)
                return log_failure(-EBUSY, "a dead mount is left on %s; clear it with " HELPER " -uz", path);

        *ret = TAKE(resolved);
        return 0;
}

static int check_folder(const char *path) {
        CLEANUP(closedir) DIR *folder = opendir(path);

        if (!folder && errno == ENOTDIR)
                return log_failure(-ENOTDIR, "the mount point %s is not a folder; name an empty folder", path);
        if (!folder && errno == ENOTCONN)
                return log_failure(-ENOTCONN, "a dead mount is left on %s; clear it with " HELPER " -uz", path);
        if (!folder || (geteuid() != 0 && access(path, W_OK) < 0))
                return log_failure(-errno, "cannot use %s as the mount point (%s); choose a folder of your own", path,
                                   strerror(errno));

        for (const struct dirent *entry; (entry = readdir(folder));)
                if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
                        return log_failure(-ENOTEMPTY,
                                           "the mount point %s is not empty, and a mount would hide its files; choose "
                                           "an empty folder, and move them in once it is mounted",
                                           path);
        return 0;
}

static int check_device(void) {
        int fd = open(DEVICE, O_RDWR | O_CLOEXEC);

        if (fd >= 0) {
                close(fd);
                return 0;
        }
        if (errno == EACCES)
                return log_failure(-EACCES,
                                   "this user may not open " DEVICE ", which FUSE needs; run 'sudo chmod 666 " DEVICE
                                   "', the mode that distributions give it");
        return log_failure(-errno,
                           "FUSE is not available (" DEVICE ": %s); run 'sudo modprobe fuse', or start the container "
                           "with --device " DEVICE,
                           strerror(errno));
}

static bool helper_is_installed(void) {
        const char *search = getenv("PATH");
        CLEANUP(free) char *folders = string_format("%s", search ? search : "/bin:/usr/bin");

        for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
                CLEANUP(free) char *path = string_format("%s/" HELPER, folder);
                if (access(path, X_OK) == 0)
                        return true;
        }
        return false;
}

static bool helper_allows_others(void) {
        CLEANUP(fclose) FILE *file = fopen(HELPER_CONFIGURATION, "re");
        char line[256], word[32];

        /* The helper can read a file that this user cannot, and then has the last word. */
        if (!file)
                return errno != ENOENT;
        while (fgets(line, sizeof(line), file))
                if (sscanf(line, " %31[^# \t\r\n]", word) == 1 && strcmp(word, "user_allow_other") == 0)
                        return true;
        return false;
}

int mountpoint_check(const struct mount_options *options) {
        int r = check_folder(options->path);
        if (r >= 0)
                r = check_device();
        if (r < 0 || geteuid() == 0)
                return r;

        if (!helper_is_installed())
                return log_failure(-ENOENT, HELPER " is missing, which mounts for users other than root; install the "
                                                   "package fuse3");
        if (options->allow_other && !helper_allows_others())
                return log_failure(-EPERM, "--allow-other needs the line user_allow_other in " HELPER_CONFIGURATION
                                           "; add it as root, or leave the option out");
        return 0;
}
