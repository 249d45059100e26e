#include "cli/home.h"

#include <errno.h>
#include <inttypes.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/folder.h"
#include "cli/text.h"
#include "common/log.h"
#include "common/posix_disk.h"
#include "kmod/mountpoint.h"

#define CONFIG_FILE "bluefs.conf"
#define LOCK_FILE "lock"
#define CHANGE_LOCK_FILE "change.lock"
/* Longer than a command waits for the server. */
#define CHANGE_LOCK_PATIENCE (15 * SECOND)
/* A daemon that has just been killed holds the lock for a moment longer. */
#define LOCK_PATIENCE SECOND

static const char *chosen_path(void) {
        const char *path = getenv("BLUEFS_HOME");

        return path && *path != '\0' ? path : NULL;
}

/* NULL if the user has no home folder. */
static char *xdg_path(const char *variable, const char *fallback) {
        const char *base = getenv(variable);
        if (base && *base == '/')
                return string_format("%s/bluefs", base);

        base = getenv("HOME");
        if (!base || *base != '/') {
                const struct passwd *user = getpwuid(geteuid());
                base = user ? user->pw_dir : NULL;
        }
        return base ? string_format("%s/%s/bluefs", base, fallback) : NULL;
}

static char *absolute_path(const char *path) {
        if (*path == '/')
                return string_format("%s", path);

        CLEANUP(free) char *current = getcwd(NULL, 0);
        return current ? string_format("%s/%s", current, path) : NULL;
}

static int resolve(struct home *home) {
        CLEANUP(free) char *resolved = realpath(home->path, NULL);
        struct stat attributes;

        if (!resolved && errno == ENOENT)
                return 0;
        if (!resolved || stat(resolved, &attributes) < 0)
                return log_failure(-errno, "cannot use %s as the home (%s); set BLUEFS_HOME to a folder of your own",
                                   home->path, strerror(errno));
        if (!S_ISDIR(attributes.st_mode))
                return log_failure(-ENOTDIR, "the home %s is not a folder; set BLUEFS_HOME to one", home->path);
        if (attributes.st_uid != geteuid())
                return log_failure(-EACCES,
                                   "the home %s belongs to another user (uid %ju); run bluefs as that user, or set "
                                   "BLUEFS_HOME to a folder of your own",
                                   home->path, (uintmax_t) attributes.st_uid);

        free(home->path);
        home->path = TAKE(resolved);
        home->exists = true;
        return 0;
}

int home_find(struct home **ret) {
        CLEANUP(home_free) struct home *home = NEW(struct home);
        const char *chosen = chosen_path();

        home->lock = home->change_lock = -1;
        if (chosen && *chosen == '~')
                return log_failure(
                        -EINVAL, "BLUEFS_HOME is %s, with a ~ that no shell has expanded; write $HOME instead", chosen);

        home->path = chosen ? absolute_path(chosen) : xdg_path("XDG_DATA_HOME", ".local/share");
        CLEANUP(free) char *config_folder = chosen ? absolute_path(chosen) : xdg_path("XDG_CONFIG_HOME", ".config");
        if (!home->path || !config_folder)
                return log_failure(-ENOENT, "cannot tell where the home is; set BLUEFS_HOME to an absolute path");
        home->config_path = string_format("%s/" CONFIG_FILE, config_folder);

        int r = resolve(home);
        if (r < 0)
                return r;
        *ret = TAKE(home);
        return 0;
}

void home_free(struct home *home) {
        descriptor_close(&home->lock);
        descriptor_close(&home->change_lock);
        disk_close(home->disk);
        free(home->mount_source);
        free(home->config_path);
        free(home->path);
        free(home);
}

static bool would_lie_in_a_mount(const struct home *home) {
        CLEANUP(free) char *path = string_format("%s", home->path);

        for (char *end = path + strlen(path); end; end = strrchr(path, '/')) {
                *end = '\0';
                CLEANUP(free) char *existing = realpath(path, NULL);
                if (existing)
                        return mountpoint_holds(existing);
        }
        return false;
}

int home_make(struct home *home) {
        if (would_lie_in_a_mount(home))
                return log_failure(-EINVAL,
                                   "the home %s lies in a BlueFS mount, which would share its key and journal; set "
                                   "BLUEFS_HOME to a folder on a local disk",
                                   home->path);

        int r = folder_make(home->path, S_IRWXU);
        if (r >= 0 && (r = resolve(home)) < 0)
                return r;
        if (r < 0 || !home->exists)
                return log_failure(r < 0 ? r : -ENOENT,
                                   "cannot make the home %s (%s); set BLUEFS_HOME to a folder of your own", home->path,
                                   strerror(r < 0 ? -r : ENOENT));

        folder_claim(home->path, CONFIG_FILE);
        return 0;
}

static int complain_of_lock(const struct home *home, int error) {
        return log_failure(error, "cannot lock the home %s (%s); it must be writable, and on a local disk", home->path,
                           strerror(-error));
}

static int take_lock(struct home *home, const char *name, usec_t patience, int *ret_fd) {
        int r = home->disk ? 0 : posix_disk_open(home->path, &home->disk);
        if (r >= 0)
                r = folder_lock(home->disk, name, patience, ret_fd);
        return r < 0 && r != -EBUSY ? complain_of_lock(home, r) : r;
}

int home_lock_for_change(struct home *home) {
        int r = take_lock(home, CHANGE_LOCK_FILE, CHANGE_LOCK_PATIENCE, &home->change_lock);
        if (r == -EBUSY)
                return log_failure(r, "another bluefs command is changing the home %s; wait for it to end", home->path);
        return r;
}

int home_lock(struct home *home) {
        struct stat lock;

        int r = take_lock(home, LOCK_FILE, LOCK_PATIENCE, &home->lock);
        if (r < 0)
                return r;
        if (fstat(home->lock, &lock) < 0)
                return complain_of_lock(home, -errno);

        /* A daemon keeps its lock file open, so no other home's can have these numbers while it runs. */
        home->mount_source = string_format("bluefs:%jx:%jx", (uintmax_t) lock.st_dev, (uintmax_t) lock.st_ino);
        return 0;
}

static bool is_first_in_search_path(const char *program) {
        const char *search = getenv("PATH");
        CLEANUP(free) char *folders = string_format("%s", search ? search : "");

        for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
                CLEANUP(free) char *candidate = string_format("%s/bluefs", folder);
                CLEANUP(free) char *resolved = realpath(candidate, NULL);
                if (resolved)
                        return *folder == '/' && strcmp(resolved, program) == 0;
        }
        return false;
}

bool program_is_installed(void) {
        CLEANUP(free) char *program = realpath("/proc/self/exe", NULL);

        return !program || is_first_in_search_path(program);
}

char *home_invocation(const struct home *home) {
        CLEANUP(free) char *program = realpath("/proc/self/exe", NULL);
        CLEANUP(free) char *word = text_for_shell(program && !is_first_in_search_path(program) ? program : "bluefs");

        if (!chosen_path())
                return TAKE(word);

        CLEANUP(free) char *path = text_for_shell(home->path);
        return string_format("BLUEFS_HOME=%s %s", path, word);
}
