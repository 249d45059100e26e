/* What is mounted where, at one moment. Nothing here touches a mounted file system, so nothing hangs with one. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "common/memory.h"

struct mount_entry {
        int id, parent_id; /* the kernel hands these out again at once */
        uint64_t serial;   /* never used twice; 0 before Linux 6.8 */
        dev_t device;
        char *source, *point, *type;
};

/* Empty when zeroed. */
struct mount_table {
        ARRAY(struct mount_entry) entries;
};

int mount_table_read(struct mount_table *ret);
void mount_table_release(struct mount_table *table);

/* Whether a mount from another reading is in this one. A change of its options leaves it the same mount. */
bool mount_table_has(const struct mount_table *table, const struct mount_entry *mount);
/* The mount that an absolute path with no symbolic link leads into. NULL if the table has none, as in a chroot. */
const struct mount_entry *mount_table_holder(const struct mount_table *table, const char *path);

/* Both may be NULL. */
bool mount_is_same(const struct mount_entry *a, const struct mount_entry *b);
/* Whether path is its mount point, or lies below that. */
bool mount_spans(const struct mount_entry *mount, const char *path);
/* Whether it is a writable kind of file system on a disk of this machine. */
bool mount_is_local_disk(const struct mount_entry *mount);
