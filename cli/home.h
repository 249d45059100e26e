/* The folder that holds all of a client's state. Each call logs why it failed. */
#pragma once

#include "common/disk.h"

#define HOME_CONTROL_SOCKET "control"
#define HOME_SERVER_FOLDER "server"

struct home {
        char *path;        /* absolute */
        char *config_path; /* of bluefs.conf, which need not exist */
        bool exists;

        /* After home_lock(). */
        struct disk *disk;
        int lock;
        char *mount_source; /* names its mount in the system's table, and no other home's */

        int change_lock; /* after home_lock_for_change() */
};

/* By BLUEFS_HOME, or else the XDG folders. Makes nothing. */
int home_find(struct home **ret);
void home_free(struct home *home);
DEFINE_CLEANUP(struct home *, home_free)

/* Makes the folder if it is missing. Refuses a place inside a BlueFS mount. */
int home_make(struct home *home);
/* For as long as it is open, no other process can. -EBUSY, not logged, if one has it. */
int home_lock(struct home *home);
/* Keeps out other commands that change the membership or the choices, but not the daemon. Before home_lock(). */
int home_lock_for_change(struct home *home);

/* Whether the word "bluefs" runs this program. */
bool program_is_installed(void);
/* The start of a shell command that runs this program on this home. The caller frees it. */
char *home_invocation(const struct home *home);
