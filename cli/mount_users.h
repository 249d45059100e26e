/* Which processes keep a mount busy. */
#pragma once

/* Names a few that have a file, their program or their working directory there, as in "vim (pid 7), bash (pid 9)". NULL
 * if this user can see none. The caller frees it. May block. */
char *mount_users_describe(const char *mountpoint);
