#include "server/compaction.h"

#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "server/chunk_index.h"
#include "server/reserve.h"
#include "server/volumes.h"

#define CENSUS_STEP 16384

struct blob_use {
        struct blob_listing blob;
        uint64_t chunks, bytes; /* that rows name */
};

struct moved_chunk {
        struct volume_id volume;
        struct chunk_id id;
        struct indexed_chunk index; /* with the new location */
};

enum stage { STAGE_LIST, STAGE_CENSUS, STAGE_REWRITE };

struct compaction {
        struct kv_store *store;
        struct blob_store *blobs;
        struct disk *disk;
        bool thorough;
        enum stage stage;
        ARRAY(struct blob_use) uses;

        struct volume_id volume;
        struct row_scan scan;

        size_t next;
        ARRAY(struct moved_chunk) moved;
        int read_error; /* the last of the blob at hand */
        struct purge_result result;
};

struct compaction *compaction_new(struct store_parts parts, bool thorough) {
        struct compaction *compaction = NEW(struct compaction);
        *compaction = (struct compaction){ parts.store, parts.blobs, parts.disk, thorough };
        return compaction;
}

void compaction_free(struct compaction *compaction) {
        if (!compaction)
                return;
        free(compaction->uses.items);
        free(compaction->moved.items);
        free(compaction);
}

struct purge_result compaction_result(const struct compaction *compaction) {
        return compaction->result;
}

static int compare_numbers(const void *left, const void *right) {
        uint64_t a = ((const struct blob_use *) left)->blob.number, b = ((const struct blob_use *) right)->blob.number;
        return (a > b) - (a < b);
}

/* The emptiest first: they cost least, and make room for the others. */
static int compare_bytes(const void *left, const void *right) {
        uint64_t a = ((const struct blob_use *) left)->bytes, b = ((const struct blob_use *) right)->bytes;
        return a != b ? (a > b) - (a < b) : compare_numbers(left, right);
}

static void note_blob(void *context, const struct blob_listing *blob) {
        ARRAY_APPEND(&((struct compaction *) context)->uses, (struct blob_use){ *blob });
}

/* Nothing is added to a blob once it has been listed, so from then on no new row can name it. */
static int list_blobs(struct compaction *compaction) {
        int r = compaction->blobs->operations->list(compaction->blobs, note_blob, compaction);
        if (r < 0 || compaction->uses.count == 0)
                return r;

        qsort(compaction->uses.items, compaction->uses.count, sizeof(struct blob_use), compare_numbers);
        compaction->stage = STAGE_CENSUS;
        return 1;
}

static int take_census(struct compaction *compaction) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(compaction->store, compaction->volume);
        struct indexed_chunk chunk;
        struct chunk_id id;

        for (size_t work = 0; work < CENSUS_STEP && compaction->stage == STAGE_CENSUS; work++) {
                if (rows.volume.value != 0 && chunk_index_next(&rows, &compaction->scan, &id, &chunk)) {
                        struct blob_use *use =
                                bsearch(&(struct blob_use){ { chunk.location.blob } }, compaction->uses.items,
                                        compaction->uses.count, sizeof(*use), compare_numbers);
                        if (use) {
                                use->chunks++;
                                use->bytes += chunk.size;
                        }
                } else if (volume_select_next(&rows)) {
                        compaction->scan = chunk_index_all(&rows);
                } else {
                        qsort(compaction->uses.items, compaction->uses.count, sizeof(struct blob_use), compare_bytes);
                        compaction->stage = STAGE_REWRITE;
                }
        }
        compaction->volume = rows.volume;
        return rows.error < 0 ? rows.error : 1;
}

static int copy_chunk(struct compaction *compaction, struct rows *rows, uint64_t blob,
                      const struct packed_chunk *packed) {
        struct blob_store *blobs = compaction->blobs;

        for (rows->volume = VOLUME_NONE; volume_select_next(rows);) {
                CLEANUP(payload_unref) struct payload *data = NULL;
                struct moved_chunk moved = { rows->volume, packed->id };

                if (!chunk_index_get(rows, &packed->id, &moved.index) || moved.index.location.blob != blob ||
                    moved.index.location.place.offset != packed->place.offset)
                        continue;

                /* A damaged or unreadable chunk stays where it is, and so does its blob. */
                int r = blobs->operations->read(blobs, &packed->id, &moved.index.location, &data);
                if (r < 0) {
                        compaction->read_error = r;
                        continue;
                }
                r = blobs->operations->add(blobs, &packed->id, payload_bytes(data), BLOB_MOVED, &moved.index.location);
                if (r < 0)
                        return r;
                ARRAY_APPEND(&compaction->moved, moved);
        }
        return rows->error;
}

static int copy_chunks(struct compaction *compaction, uint64_t blob) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(compaction->store, VOLUME_NONE);
        struct blob_store *blobs = compaction->blobs;
        CLEANUP(free) struct packed_chunk *chunks = NULL;
        size_t count = 0;

        int r = blobs->operations->list_chunks(blobs, blob, &chunks, &count);
        if (r < 0) {
                compaction->read_error = r;
                return 0;
        }
        for (size_t i = 0; r >= 0 && i < count; i++)
                r = copy_chunk(compaction, &rows, blob, &chunks[i]);

        int flushed = blobs->operations->flush(blobs);
        return r < 0 ? r : flushed;
}

static int index_moved(struct rows *rows, void *context) {
        const struct compaction *compaction = context;

        ARRAY_FOREACH (moved, &compaction->moved) {
                rows->volume = moved->volume;
                chunk_index_put(rows, &moved->id, &moved->index);
        }
        return 0;
}

static void pass_over(struct compaction *compaction, const struct blob_use *use, int error) {
        log_line(LOG_LEVEL_WARNING, error, "cannot compact the pack %016" PRIx64 ", which stays", use->blob.number);
        compaction->result.unreadable_packs++;
}

/* The copies are durable before a row names them, and the rows before the blob goes. */
static int rewrite(struct compaction *compaction, const struct blob_use *use) {
        compaction->moved.count = 0;
        /* Stands if a chunk is missing from the list. */
        compaction->read_error = -EUCLEAN;

        int r = use->chunks > 0 ? copy_chunks(compaction, use->blob.number) : 0;
        if (r >= 0 && compaction->moved.count > 0)
                r = reserve_transact(compaction->disk, compaction->store, index_moved, compaction);
        if (r < 0)
                return r;

        r = compaction->moved.count == use->chunks
                    ? compaction->blobs->operations->remove(compaction->blobs, use->blob.number)
                    : compaction->read_error;
        if (r < 0)
                pass_over(compaction, use, r);
        else
                compaction->result.freed +=
                        use->blob.size - MIN(use->blob.size, blob_size_for(use->chunks, use->bytes));
        return 0;
}

int compaction_step(struct compaction *compaction) {
        if (compaction->stage == STAGE_LIST)
                return list_blobs(compaction);
        if (compaction->stage == STAGE_CENSUS)
                return take_census(compaction);

        while (compaction->next < compaction->uses.count) {
                const struct blob_use *use = &compaction->uses.items[compaction->next++];
                uint64_t needed = blob_size_for(use->chunks, use->bytes);

                if (use->chunks == 0 || use->blob.size > (compaction->thorough ? needed : 2 * needed)) {
                        int r = rewrite(compaction, use);
                        return r < 0 ? r : 1;
                }
                if (use->blob.error < 0)
                        pass_over(compaction, use, use->blob.error);
        }
        return 0;
}
