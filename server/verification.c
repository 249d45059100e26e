#include "server/verification.h"

#include <errno.h>

#include "common/kv_buffer.h"
#include "common/log.h"
#include "server/check.h"
#include "server/chunk_index.h"
#include "server/history.h"
#include "server/object_paths.h"
#include "server/records.h"
#include "server/volumes.h"

struct verification {
        struct rows *rows;
        struct volume volume;
        struct kv *damaged; /* the ids of chunks */
        finding_visitor visit;
        void *context;
        bool whole;
        struct object_id reported[FINDING_KIND_COUNT]; /* the last of each kind */
};

static void report(struct verification *verification, enum file_finding kind, struct object_id object) {
        struct rows *rows = verification->rows;
        CLEANUP(free) struct path *path = NEW(struct path);
        struct place place = { OBJECT_ROOT };

        if (object_equal(verification->reported[kind], object))
                return;
        verification->reported[kind] = object;
        verification->whole &= kind == FILE_HAS_LOST_RANGE;

        records_find_name(rows, object, &place);
        path_of_place(rows, &place, COMMIT_NEWEST, path);
        verification->visit(verification->context, kind, verification->volume.name, path_bytes(path));
}

static int find_damaged_chunks(struct verification *verification, struct blob_store *blobs) {
        struct indexed_chunk chunk;
        struct chunk_id id;

        for (struct row_scan scan = chunk_index_all(verification->rows);
             chunk_index_next(verification->rows, &scan, &id, &chunk);) {
                int r = chunk_index_read_verified(verification->rows, blobs, &verification->volume.keys, &id, NULL);

                /* One that is gone has been collected since the snapshot. */
                if (r == -EUCLEAN || r == -EIO)
                        r = kv_put(verification->damaged, bytes_of(&id, sizeof(id)), bytes_of("", 0));
                if (r < 0 && r != -ENOENT)
                        return r;
        }
        return 0;
}

static bool is_unreadable(struct verification *verification, const struct extent *extent) {
        struct indexed_chunk chunk;
        struct bytes value;

        return extent->source == EXTENT_CHUNK &&
               (kv_get(verification->damaged, bytes_of(&extent->chunk, sizeof(extent->chunk)), &value) > 0 ||
                !chunk_index_get(verification->rows, &extent->chunk, &chunk));
}

static void check_old_extent(void *context, struct object_id file, const struct extent *extent) {
        if (is_unreadable(context, extent))
                report(context, FILE_HISTORY_DAMAGED, file);
}

static void check_files(struct verification *verification) {
        struct rows *rows = verification->rows;
        struct inode inode = { 0 };
        struct record record;

        for (struct row_scan scan = records_of_volume(rows); records_next(rows, &scan, &record);) {
                if (record.key.kind == RECORD_INODE)
                        inode = record_inode(record.value);
                if (record.key.kind != RECORD_EXTENT)
                        continue;

                struct extent extent = record_extent(record.value);
                if (is_unreadable(verification, &extent))
                        report(verification, inode.links > 0 ? FILE_DAMAGED : FILE_HISTORY_DAMAGED, record.key.object);
                else if (extent.source == EXTENT_LOST && inode.links > 0)
                        report(verification, FILE_HAS_LOST_RANGE, record.key.object);
        }
        for (struct row_scan scan = history_of_volume(rows);
             history_next_extents(rows, &scan, check_old_extent, verification);)
                continue;
}

static void on_fault(void *context, struct object_id object) {
        report(context, FILE_DAMAGED, object);
}

/* Reading a row verifies its checksum. */
static void read_every_row(struct rows *rows) {
        struct bytes value;

        for (struct row_key after = { 0 }; rows_after(rows, &after, &value);)
                continue;
}

int verify_store(struct kv_store *store, struct blob_store *blobs, finding_visitor visit, void *context) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(store, VOLUME_NONE);
        bool whole = true;

        while (volume_select_next(&rows)) {
                CLEANUP(kv_buffer_free) struct kv_buffer *damaged = kv_buffer_new(NULL);
                struct verification verification = { &rows, volume_get(&rows), kv_buffer_view(damaged),
                                                     visit, context,           true };

                rows_fail(&rows, find_damaged_chunks(&verification, blobs));
                check_files(&verification);
                whole &= check_volume_reporting(&rows, on_fault, &verification) == 0 && verification.whole;
        }
        read_every_row(&rows);

        if (rows.error == -EUCLEAN)
                return log_failure(-EUCLEAN,
                                   "the metadata is damaged, so not every file could be checked; serve a backup "
                                   "instead, and the clients will send it what they hold");
        if (rows.error < 0)
                return log_error(rows.error, "cannot read the store");
        return whole ? 0
                     : log_failure(-EUCLEAN,
                                   "the store is not whole; saving a damaged file again from a good copy repairs it");
}
