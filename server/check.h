/* Verifies a volume's metadata against everything that applying a transaction promises to keep true:
 *
 * - the root is a folder; every object with links is reached from it, and a folder by exactly one name;
 * - entries and links match one to one, lie where their names hash to, and join only objects that are not deleted;
 * - link counts, parents and allocated sizes are what the records add up to;
 * - an object has only the records of its type, and a deleted one remembers its last name;
 * - extents do not overlap, end within their file, and lie in chunks that the volume has, with that size;
 * - the log has every commit from the horizon to the head. */
#pragma once

#include "server/rows.h"

/* Logs each fault, and counts them. A row that does not decode fails the view, and ends the check. */
size_t check_volume(struct rows *rows);
/* The same, and names the object of each fault to report. */
size_t check_volume_reporting(struct rows *rows, void (*report)(void *context, struct object_id object), void *context);
