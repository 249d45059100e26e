/* The folder under a mount, and the system's table of mounts. Every call may block, and is safe on any thread. */
#pragma once

#include <stdbool.h>

/* The table of mounts gives the type as "fuse." and this. */
#define MOUNT_SUBTYPE "bluefs"

struct mount_options {
        const char *path;   /* absolute, with no symbolic link */
        const char *source; /* tells this home's mount from all others; letters, digits and ':' */
        bool allow_other, read_only;
};

/* Makes path absolute, after clearing a dead BlueFS mount from it. Logs why it failed. */
int mountpoint_resolve(const char *path, char **ret);
/* Whether this user can mount there, on this machine. Logs what stands in the way. */
int mountpoint_check(const struct mount_options *options);

/* The root of what is mounted from source, wherever it is by now. flags are those of open(). */
int mountpoint_open(const char *source, int flags);
/* Whether a folder is in any BlueFS mount. path is absolute, with no symbolic link. */
bool mountpoint_holds(const char *path);

enum detach_mode {
        DETACH_IF_IDLE, /* -EBUSY while a process uses it */
        DETACH_EVEN_IF_BUSY,
        DETACH_DEAD, /* its daemon is gone: also fails the calls that still wait for it */
};

/* Unmounts what is mounted from source, wherever it is by now. Returns how many mounts that were. */
int mountpoint_detach(const char *source, enum detach_mode mode);
