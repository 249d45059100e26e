/* Notices that media are mounted, unmounted or pulled out, by libmount and libudev. It never polls, and never touches a
 * medium. Loop thread only. */
#pragma once

#include "common/event_loop.h"
#include "devices/mount_table.h"

struct media_watch;

struct media_watch_handler {
        /* The table has been read anew, and may be as it was. before is borrowed. */
        void (*mounts_changed)(void *context, const struct mount_table *before);
        /* The block device of a mount in the table is removed, or has lost its medium. May be told more than once. */
        void (*medium_lost)(void *context, const struct mount_entry *mount);
};

/* What the system does not let it watch, it logs and does without. */
struct media_watch *media_watch_new(struct event_loop *events, const struct media_watch_handler *handler,
                                    void *context);
/* Accepts NULL. */
void media_watch_free(struct media_watch *watch);

/* Borrowed until the loop moves on. */
const struct mount_table *media_watch_mounts(const struct media_watch *watch);
/* Whether the mount is of something that people carry around. */
bool media_watch_is_removable(const struct media_watch *watch, const struct mount_entry *mount);
