/* For each device of a volume, the client at which it is attached, and the commit up to which it has been told.
 *
 * A device carries its own cursor, so these only say how much history is still needed. One that is out of date errs on
 * the safe side, and none is worth a sync of its own. */
#pragma once

#include "server/committer.h"

struct device_cursor {
        struct device_id id;
        struct public_key client;
        char name[LABEL_SIZE_MAX + 1];
        struct cursor cursor;
        struct timestamp reported;
        uint64_t next_start; /* the volume's newest commit when the server next started; 0 until it has */
};

/* Walks over the devices of the view's volume. */
struct row_scan device_cursors_all(const struct rows *rows);
bool device_cursors_next(struct rows *rows, struct row_scan *scan, struct device_cursor *ret);

/* Notes in every volume that a server starts. A restore always comes with a start, so all up to the first start after a
 * report is history that the reporting client shares. */
int device_cursors_note_start(struct kv_store *store);
/* The newest commit that a client surely shares with this server, though its cursor is not known here. */
uint64_t device_cursors_fork(struct rows *rows, const struct public_key *client);

/* The reports that wait to be written. Zeroed but for the committer; empty again once that has been freed. */
struct cursor_reports {
        struct committer *committer;
        struct cursor_report *waiting;
};

/* Loop thread only. Goes with the next group, or after a while by itself. */
void device_cursors_report(struct cursor_reports *reports, struct volume_id volume, const struct device_cursor *device);
