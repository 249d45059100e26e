#include "server/collection.h"

#include "server/chunk_index.h"
#include "server/commit_log.h"
#include "server/compaction.h"
#include "server/live_chunks.h"
#include "server/reserve.h"
#include "server/thinning.h"
#include "server/volumes.h"

/* Rows that one step changes, or reads. Few are changed, so that a step fits the reserve of a full disk. */
#define STEP_CHANGES 256
#define STEP_READS 16384
/* A chunk may wait this long for its commit, as when an upload was cut short. */
#define UPLOAD_GRACE ((int64_t) (7 * DAY / SECOND))

enum phase {
        PHASE_NEXT_VOLUME,
        PHASE_DELETED,
        PHASE_TOMBSTONES,
        PHASE_VERSIONS,
        PHASE_NAMES,
        PHASE_LOG,
        PHASE_MARK,
        PHASE_SWEEP,
        PHASE_COMPACT
};

/* Apart from the rest, as a step that the store asks for again starts from the same place. */
struct progress {
        enum phase phase;
        struct volume_id volume;
        uint64_t next; /* object or commit */
        struct row_scan chunks;
};

struct collection {
        struct kv_store *store;
        struct disk *disk;
        struct retention_rules rules;
        struct timestamp now;

        struct progress done, attempt;
        struct retention retention;
        struct live_chunks *live;
        struct compaction *compaction;
};

struct collection *collection_new(struct store_parts parts, const struct retention_rules *rules, struct timestamp now) {
        struct collection *collection = NEW(struct collection);
        *collection = (struct collection){ parts.store, parts.disk, *rules, now,
                                           .compaction = compaction_new(parts, rules->purge) };
        return collection;
}

void collection_free(struct collection *collection) {
        if (!collection)
                return;
        retention_release(&collection->retention);
        live_chunks_free(collection->live);
        compaction_free(collection->compaction);
        free(collection);
}

struct purge_result collection_result(const struct collection *collection) {
        return compaction_result(collection->compaction);
}

static void enter(struct collection *collection, enum phase phase) {
        collection->attempt.phase = phase;
        collection->attempt.next = 0;
}

static void begin_volume(struct collection *collection, struct rows *rows) {
        if (!volume_select_next(rows)) {
                enter(collection, PHASE_COMPACT);
                return;
        }
        collection->attempt.volume = rows->volume;
        retention_release(&collection->retention);
        collection->retention = retention_decide(rows, &collection->rules, collection->now);
        enter(collection, PHASE_DELETED);
}

/* Calls thin for each object that has rows in a table. */
static void thin_objects(struct collection *collection, struct rows *rows, enum table table,
                         size_t (*thin)(struct rows *, const struct retention *, struct object_id)) {
        struct progress *progress = &collection->attempt;
        struct object_id object;

        for (size_t work = 0; work < STEP_CHANGES; progress->next = object.value + 1) {
                bool found = rows_next_object(rows, table, progress->next, &object);
                if (found)
                        work += 1 + thin(rows, &collection->retention, object);
                if (!found || object.value == UINT64_MAX) {
                        enter(collection, progress->phase + 1);
                        return;
                }
        }
}

/* The headers stay: they date versions, and tell a cursor that is old from one that this server never made. */
static void trim_log(struct collection *collection, struct rows *rows) {
        struct volume_state state = volume_get_state(rows);

        if (state.horizon >= collection->retention.horizon) {
                enter(collection, PHASE_MARK);
                return;
        }
        for (size_t work = 0; work < STEP_CHANGES && state.horizon < collection->retention.horizon;)
                work += 1 + commit_log_drop_items(rows, ++state.horizon);
        volume_put_state(rows, &state);
}

static void sweep(struct collection *collection, struct rows *rows) {
        struct volume_state state = volume_get_state(rows);
        struct indexed_chunk chunk;
        struct chunk_id id;
        size_t removed = 0;
        bool more = true;

        /* A commit was too large for the log to tell which chunks it names. */
        if (!live_chunks_catch_up(collection->live, rows)) {
                enter(collection, PHASE_MARK);
                return;
        }

        for (size_t read = 0; more && read < STEP_READS && removed < STEP_CHANGES; read++) {
                more = chunk_index_next(rows, &collection->attempt.chunks, &id, &chunk);
                if (!more || live_chunks_contains(collection->live, &id) ||
                    (!collection->rules.purge && chunk.stored > collection->retention.now - UPLOAD_GRACE))
                        continue;
                chunk_index_remove(rows, &id);
                state.used -= MIN(state.used, chunk.size);
                removed++;
        }
        if (removed > 0)
                volume_put_state(rows, &state);
        if (!more)
                enter(collection, PHASE_NEXT_VOLUME);
}

static int change_rows(struct rows *rows, void *context) {
        struct collection *collection = context;

        collection->attempt = collection->done;
        rows->volume = collection->done.volume;
        switch (collection->done.phase) {
        case PHASE_NEXT_VOLUME:
                begin_volume(collection, rows);
                break;
        case PHASE_DELETED:
                thin_objects(collection, rows, TABLE_LAST_NAME, thin_deleted);
                break;
        case PHASE_TOMBSTONES:
                thin_objects(collection, rows, TABLE_TOMBSTONE, thin_tombstone);
                break;
        case PHASE_VERSIONS:
                thin_objects(collection, rows, TABLE_BEFORE_IMAGE, thin_versions);
                break;
        case PHASE_NAMES:
                thin_objects(collection, rows, TABLE_FORMER_NAME, thin_names);
                break;
        case PHASE_LOG:
                trim_log(collection, rows);
                break;
        default:
                sweep(collection, rows);
        }
        return 0;
}

static int mark(struct collection *collection) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(collection->store, collection->done.volume);
        struct progress *progress = &collection->done;

        if (progress->next++ == 0) {
                live_chunks_free(collection->live);
                collection->live = live_chunks_new(&rows);
        }
        if (live_chunks_walk(collection->live, &rows, STEP_READS))
                *progress = (struct progress){ PHASE_SWEEP, progress->volume, .chunks = chunk_index_all(&rows) };
        return rows.error < 0 ? rows.error : 1;
}

int collection_step(struct collection *collection) {
        if (collection->done.phase == PHASE_COMPACT)
                return compaction_step(collection->compaction);
        if (collection->done.phase == PHASE_MARK)
                return mark(collection);

        int r = reserve_transact(collection->disk, collection->store, change_rows, collection);
        if (r < 0)
                return r;
        collection->done = collection->attempt;
        return 1;
}
