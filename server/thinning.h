/* Drops what retention no longer asks for of one object. rows are within a writer; each gives about how many rows it
 * has read or changed. */
#pragma once

#include "server/retention.h"

/* Of the versions that have not expired, keeps the last ten, then one an hour for two days, then one a day. */
size_t thin_versions(struct rows *rows, const struct retention *retention, struct object_id file);
/* Of a deleted object. A folder's inode and last name stay for good, as forwards and offline edits can lead to it. */
size_t thin_deleted(struct rows *rows, const struct retention *retention, struct object_id object);
size_t thin_tombstone(struct rows *rows, const struct retention *retention, struct object_id object);
/* The names that it has lost. */
size_t thin_names(struct rows *rows, const struct retention *retention, struct object_id object);
