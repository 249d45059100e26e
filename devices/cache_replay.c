/* Reads a cache's metadata log into its index. */
#include <errno.h>

#include "devices/cache_log.h"
#include "devices/cache_records.h"

/* So that one transaction takes a bounded amount of memory. */
#define BYTES_PER_TRANSACTION (8 * MIB)

struct progress {
        size_t file; /* in the listing */
        uint32_t offset;
        bool lost_change; /* an entry did not start where the one before had ended */
        bool lost_end;    /* damage follows the last entry so far, and may have taken later ones */
        bool met_damage, met_checkpoint;
};

struct replay {
        struct cache_store *store;
        struct pack_names files;
        bool whole; /* from the first file on */
        struct progress committed;

        /* Of one transaction. */
        struct progress progress;
        struct kv *index;
        struct index_head head;
        struct standing standing;
        uint64_t budget;
        int index_error;
};

static int drop_records(struct replay *replay) {
        replay->standing.since = replay->standing.cursor.commit;
        return cache_records_sweep(replay->index, replay->standing.epoch + 1, SIZE_MAX);
}

static int apply(struct replay *replay, const struct batch *batch) {
        bool starts = batch->from.commit == 0 || replay->standing.cursor.commit == 0;

        if (!starts && !batch_continues(batch, replay->standing.cursor)) {
                replay->progress.lost_change = true;
                return 0;
        }

        replay->standing.cursor = batch->to;
        if (starts) {
                replay->progress = (struct progress){ replay->progress.file, .met_checkpoint = true };
                int r = drop_records(replay);
                if (r < 0)
                        return r;
        }
        return cache_records_apply(replay->index, replay->standing.epoch, batch->items);
}

/* 1 when the transaction is large enough. */
static int replay_entry(void *context, const struct pack_record *record) {
        struct replay *replay = context;
        struct reader reader = reader_of(record->body);
        struct batch batch = read_batch(&reader);
        bool sound = !record->damaged && record->type == PACK_METADATA && reader_finish(&reader) >= 0;

        replay->store->progress++;
        replay->index_error = sound ? apply(replay, &batch) : 0;
        replay->progress.lost_end = !sound;
        replay->progress.met_damage |= !sound;
        replay->progress.offset = record->end;

        replay->head.log.size += record->end - record->offset;
        replay->budget -= MIN(replay->budget, record->end - record->offset);
        return replay->index_error < 0 ? replay->index_error : replay->budget == 0;
}

/* 1 if it has stopped before the end. */
static int replay_file(struct replay *replay) {
        struct progress *progress = &replay->progress;
        struct pack_name name = replay->files.items[progress->file];
        CLEANUP(pack_unref) struct pack *file = NULL;

        int r = cache_packs_open(&replay->store->files.log, name, FILE_READ, &file);
        if (r >= 0 && progress->offset < pack_size(file)) {
                r = cache_store_secure(replay->store, &replay->store->files.log, file);
                if (r < 0)
                        return r;
                replay->head.log.size += progress->offset == 0 ? PACK_HEADER_SIZE : 0;
                progress->offset = MAX(progress->offset, PACK_HEADER_SIZE);
                r = pack_scan(file, progress->offset, pack_size(file), PACK_TYPE_BIT(PACK_METADATA), replay_entry,
                              replay);
        }
        /* A medium that fails may recover, and a checkpoint would then replace a log that is sound. */
        if (r < 0 && (replay->index_error < 0 || !pack_error_is_loss(r) ||
                      (r == -EIO && !cache_store_is_in_home(replay->store))))
                return r;
        if (r < 0)
                progress->lost_end = progress->met_damage = true;

        replay->head.log.file = name.number;
        replay->head.log.offset = MAX(progress->offset, PACK_HEADER_SIZE);
        if (r > 0)
                return 1;
        progress->file++;
        progress->offset = 0;
        return 0;
}

static int finish(struct replay *replay) {
        const struct progress *progress = &replay->progress;
        struct log_state *log = &replay->head.log;

        if (replay->whole) {
                log->checkpoint_size = log->size;
                log->falls_short = !progress->met_checkpoint && replay->standing.cursor.commit != 0;
        }
        log->falls_short |= progress->lost_change || progress->met_damage;

        /* A stick may be set back, as it is caught up or known to be behind. What the machine itself has shown must not
         * go back in time. */
        if (cache_store_is_in_home(replay->store) && replay->whole && progress->met_checkpoint &&
            (progress->lost_change || progress->lost_end))
                return drop_records(replay);
        return 0;
}

static int replay_some(struct cache_store *store, struct kv *index, void *context) {
        struct replay *replay = context;

        replay->progress = replay->committed;
        replay->index = index;
        replay->index_error = 0;
        /* The cache in the home has all of its log or none, whenever the power is cut. */
        replay->budget = cache_store_is_in_home(store) ? UINT64_MAX : BYTES_PER_TRANSACTION;

        int r = cache_index_get_head(index, &replay->head);
        if (r >= 0)
                r = cache_records_get_standing(index, &replay->standing);
        if (r < 0)
                return r;

        struct log_state before = replay->head.log;
        if (replay->whole && replay->progress.file == 0 && replay->progress.offset == 0)
                replay->head.log = (struct log_state){};
        while (r == 0 && replay->progress.file < replay->files.count)
                r = replay_file(replay);
        if (r == 0)
                r = finish(replay);
        if (r < 0)
                return r;

        const struct log_state *log = &replay->head.log;
        if (log->file == before.file && log->offset == before.offset && log->falls_short == before.falls_short &&
            !replay->progress.met_checkpoint)
                return 0;
        r = cache_records_put_standing(index, &replay->standing);
        if (r >= 0)
                r = cache_index_put_head(index, &replay->head);
        return r < 0 ? r : 1;
}

static int replay_from(struct replay *replay, bool whole, struct progress start) {
        int r;

        replay->whole = whole;
        replay->committed = start;
        do {
                r = cache_store_transact(replay->store, replay_some, replay);
                replay->committed = replay->progress;
        } while (r >= 0 && replay->committed.file < replay->files.count);
        return r;
}

/* 1 if the log still has the place up to which the index knows it, else 0. */
static int find_position(struct replay *replay, struct progress *ret) {
        struct cache_store *store = replay->store;
        struct index_head head = {};

        int r = cache_store_read_head(store, &head);
        if (r < 0)
                return r;

        store->next_log = MAX(store->next_log, head.log.file + (head.log.offset > 0));
        for (size_t i = 0; head.log.offset > 0 && i < replay->files.count; i++) {
                CLEANUP(pack_unref) struct pack *file = NULL;

                if (replay->files.items[i].number != head.log.file)
                        continue;
                r = cache_packs_open(&store->files.log, replay->files.items[i], FILE_READ, &file);
                *ret = (struct progress){ i, head.log.offset };
                /* In the home nobody else writes the log, so the index is its equal whatever has become of it. */
                return cache_store_is_in_home(store) || (r >= 0 && pack_size(file) >= head.log.offset);
        }
        return 0;
}

int cache_log_replay(struct cache_store *store) {
        struct replay replay = { store };
        struct progress position = {};
        size_t count = 0;

        int r = cache_store_list(store, &store->files.log, &store->next_log, &replay.files);
        ARRAY_FOREACH (name, &replay.files)
                if (name->kind == PACK_LOG)
                        replay.files.items[count++] = *name;
        store->log_files = replay.files.count = count;

        if (r >= 0)
                r = find_position(&replay, &position);
        bool continues = r > 0;
        if (continues)
                r = replay_from(&replay, false, position);
        /* Another machine has gone on from an earlier state than this index has, and may have added to it. */
        if (r >= 0 && (!continues || (replay.committed.lost_change && !cache_store_is_in_home(store))))
                r = replay_from(&replay, true, (struct progress){});

        pack_names_release(&replay.files);
        return r;
}
