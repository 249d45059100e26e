#include "server/backup.h"

#include <errno.h>

#include "server/chunk_index.h"
#include "server/commit_log.h"
#include "server/compaction.h"
#include "server/volumes.h"

#define BATCH_SIZE (64 * MIB)
#define BATCH_CHUNKS 16384

struct copied_chunk {
        struct chunk_id id;
        struct indexed_chunk index;
};

struct backup {
        struct store_parts source, copy;
        struct rows *snapshot; /* of the source */
        ARRAY(struct copied_chunk) batch;
        struct backup_result result;
};

static int check_ancestry(struct backup *backup) {
        SCOPED(rows_release) struct rows earlier = rows_snapshot(backup->copy.store, VOLUME_NONE);
        struct commit_header header;

        while (volume_select_next(&earlier)) {
                struct cursor head = volume_get_state(&earlier).head;

                backup->snapshot->volume = earlier.volume;
                if (!commit_log_get(backup->snapshot, head.commit, &header) || !cursor_equal(header.cursor, head))
                        return earlier.error ?: backup->snapshot->error ?: -ESTALE;
        }
        return earlier.error;
}

static int index_batch(struct rows *rows, void *context) {
        const struct backup *backup = context;

        rows->volume = backup->snapshot->volume;
        ARRAY_FOREACH (chunk, &backup->batch)
                chunk_index_put(rows, &chunk->id, &chunk->index);
        return 0;
}

/* 1 while the scan has more. */
static int fill_batch(struct backup *backup, struct row_scan *scan, const struct volume_keys *keys) {
        SCOPED(rows_release) struct rows held = rows_snapshot(backup->copy.store, backup->snapshot->volume);
        struct blob_store *blobs = backup->copy.blobs;
        struct copied_chunk chunk;

        for (uint64_t size = 0; size < BATCH_SIZE && backup->batch.count < BATCH_CHUNKS;) {
                CLEANUP(payload_unref) struct payload *data = NULL;

                if (!chunk_index_next(backup->snapshot, scan, &chunk.id, &chunk.index))
                        return backup->snapshot->error;
                int held_result = chunk_index_read_verified(&held, blobs, keys, &chunk.id, NULL);
                if (held_result >= 0)
                        continue;

                int r = held.error
                                ?: chunk_index_read_verified(backup->snapshot, backup->source.blobs, keys, &chunk.id,
                                                             &data);
                if (r == -EUCLEAN || r == -EIO) {
                        backup->result.damaged_chunks++;
                        continue;
                }
                if (r >= 0)
                        r = blobs->operations->add(blobs, &chunk.id, payload_bytes(data), BLOB_NEW,
                                                   &chunk.index.location);
                if (r < 0)
                        return r == -ENOENT ? -EAGAIN : r;

                ARRAY_APPEND(&backup->batch, chunk);
                if (held_result == -ENOENT)
                        backup->result.copied += chunk.index.size;
                else
                        backup->result.mended_chunks++;
                size += chunk.index.size;
        }
        return 1;
}

static int copy_chunks(struct backup *backup) {
        struct volume volume = volume_get(backup->snapshot);
        struct row_scan scan = chunk_index_all(backup->snapshot);

        for (int more = 1; more > 0;) {
                backup->batch.count = 0;
                more = fill_batch(backup, &scan, &volume.keys);

                int r = backup->copy.blobs->operations->flush(backup->copy.blobs);
                if (r >= 0 && backup->batch.count > 0)
                        r = rows_transact(backup->copy.store, index_batch, backup);
                if (r < 0 || more < 0)
                        return more < 0 ? more : r;
        }
        return 0;
}

/* A chunk's row is the copy's own, as it names the copy's packs. */
static int copy_rows(struct rows *rows, void *context) {
        struct rows *source = ((struct backup *) context)->snapshot;
        struct bytes value;
        struct reader other;

        for (struct row_key at = { 0 }; rows_after(rows, &at, &value);)
                if (!rows_get(source, &at, &other) && source->error == 0)
                        rows_remove(rows, &at);

        for (struct row_key at = { 0 }; rows_after(source, &at, &value);)
                if (at.bytes[0] != TABLE_CHUNK && !(rows_get(rows, &at, &other) && bytes_equal(other.rest, value)))
                        rows_put(rows, &at, value);
        return source->error;
}

static int drop_dead_packs(struct store_parts copy) {
        CLEANUP(compaction_free) struct compaction *compaction = compaction_new(copy, false);
        int r;

        while ((r = compaction_step(compaction)) > 0)
                continue;
        return r;
}

static int copy_snapshot(struct backup *backup) {
        SCOPED(rows_release) struct rows snapshot = rows_snapshot(backup->source.store, VOLUME_NONE);

        backup->snapshot = &snapshot;
        int r = check_ancestry(backup);
        for (snapshot.volume = VOLUME_NONE; r >= 0 && volume_select_next(&snapshot);)
                r = copy_chunks(backup);
        if (r >= 0)
                r = snapshot.error ?: rows_transact(backup->copy.store, copy_rows, backup);
        backup->snapshot = NULL;
        return r;
}

int backup_store(struct store_parts source, struct store_parts copy, struct backup_result *ret) {
        struct backup backup = { source, copy };

        int r = copy_snapshot(&backup);
        free(backup.batch.items);
        if (r >= 0)
                r = drop_dead_packs(copy);
        if (r >= 0)
                *ret = backup.result;
        return r;
}
