#include "devices/cache_burst.h"

#include <errno.h>

#include "devices/cache_charter.h"
#include "devices/cache_eviction.h"
#include "devices/cache_ghosts.h"
#include "devices/cache_log.h"
#include "devices/cache_records.h"

/* Rows of past epochs that one burst removes, so that none takes long. */
#define SWEEP_LIMIT 100000
/* Each look for what is pinned walks all of it, so a cache for affinity alone lets some segments gather. */
#define ADOPTED_MAX (4 * PACK_SIZE_TARGET)

struct writing {
        struct cache_store *store;
        struct cache_burst *burst;
        struct kv *index;
        struct index_head head;
        struct cache_appender appender;
        struct eviction eviction;
};

static void writing_release(struct writing *writing) {
        kv_abort(writing->store->index, writing->index);
        cache_appender_release(&writing->appender);
        cache_pins_release(&writing->eviction.pins);
}

static int adopt_segment(struct writing *writing, const char *path) {
        struct cache_store *store = writing->store;
        const struct cache_packs *packs = &store->files.packs;
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        store->progress++;
        int r = pack_open(packs->disk, path, FILE_UPDATE, &pack);
        if (r >= 0)
                r = pack_list_chunks(pack, &chunks.items, &chunks.count);
        /* The server has all that is in it, so one that cannot be read may go. If it is missing, an earlier attempt has
         * moved it, and the survey since has taken it in. */
        if (r < 0 && !pack_error_is_loss(r))
                return r;
        if (chunks.count == 0)
                return cache_packs_decline(packs, path);

        struct pack_name name = { store->next_pack++, PACK_ADOPTED };
        /* Before the move: whatever a crash leaves among the packs is taken in. */
        r = pack_sync(pack);
        if (r >= 0)
                r = cache_packs_adopt(packs, path, name);
        if (r < 0)
                return r;
        /* A footer only saves a scan. On a full disk the chunks are worth having without it. */
        r = pack_finish(pack, chunks.items, chunks.count);
        if (r >= 0 || r == -ENOSPC)
                r = pack_sync(pack);
        store->adopted += pack_size(pack);
        return r < 0 ? r : cache_index_add_pack(writing->index, name, pack_size(pack), &chunks);
}

static uint64_t size_of(const struct cache_burst *burst, enum write_record_kind kind) {
        uint64_t size = 0;

        ARRAY_FOREACH (record, &burst->records)
                if ((*record)->kind == kind)
                        size += payload_bytes((*record)->payload).size + CHUNK_OVERHEAD;
        return size;
}

static void count_appended(struct writing *writing) {
        writing->eviction.used += writing->appender.added;
        writing->eviction.room -= (int64_t) writing->appender.added;
        writing->appender.added = 0;
}

static int leave_pack(struct writing *writing) {
        int r = cache_appender_leave(&writing->appender);
        count_appended(writing);
        return r;
}

/* For needed bytes now, of wanted in all. */
static int make_room(struct writing *writing, uint64_t needed, uint64_t wanted) {
        if (!eviction_is_due(&writing->eviction, needed))
                return 0;

        int r = leave_pack(writing);
        return r < 0 ? r : eviction_run(&writing->eviction, MAX(needed, MIN(wanted, cache_pack_size(writing->store))));
}

static int measure(struct writing *writing) {
        SCOPED(pack_table_release) struct pack_table table = {};

        int r = cache_index_list_packs(writing->index, &table);
        writing->eviction =
                (struct eviction){ writing->store, writing->index, pack_table_size(&table) + writing->head.log.size,
                                   cache_store_room(writing->store), .moving = &writing->burst->moving };
        return r;
}

/* 1 if it has been written. One that fails leaves the log as it was, and the burst can do without. */
static int try_checkpoint(struct writing *writing, uint64_t incoming) {
        struct log_state *log = &writing->head.log;
        struct cache_store *store = writing->store;

        if (!cache_log_wants_checkpoint(store, log, incoming))
                return 0;
        int r = writing->eviction.room < (int64_t) (log->checkpoint_size + incoming) ? -ENOSPC : 0;
        if (r >= 0 && (log->falls_short || log->size + incoming > eviction_metadata_share(store)))
                r = eviction_thin_records(&writing->eviction, &writing->burst->evicted);
        /* Until the checkpoint is written, the log still has what was evicted. */
        log->falls_short |= writing->burst->evicted.count > 0;
        if (r >= 0)
                r = cache_log_checkpoint(store, writing->index, log);
        /* One is owed after every failure, so it also shows whether the medium has recovered. */
        if (r < 0 && log->falls_short)
                writing->burst->hindrance = r;
        return r >= 0 ? 1 : r == -EUCLEAN || r == -EAGAIN ? r : 0;
}

/* For a checkpoint that is owed, and for a chunk like one that was left out: the disk is full until it has both. */
static int reclaim_room(struct writing *writing) {
        const struct log_state *log = &writing->head.log;
        struct cache_store *store = writing->store;
        uint64_t needed = MAX(store->room_lacked,
                              log->falls_short ? log->checkpoint_size + size_of(writing->burst, WRITE_BATCH) : 0);
        int r = needed > 0 && writing->eviction.room < (int64_t) needed ? make_room(writing, needed, needed) : 0;

        if (writing->eviction.room >= (int64_t) store->room_lacked)
                store->room_lacked = 0;
        return r;
}

static int write_log(struct writing *writing) {
        const struct cache_burst *burst = writing->burst;
        struct log_state *log = &writing->head.log;
        uint64_t incoming = size_of(burst, WRITE_BATCH), before = log->size;

        int r = make_room(writing, incoming, incoming);
        if (r >= 0)
                r = try_checkpoint(writing, incoming);
        if (r == 0 && incoming > 0)
                r = cache_log_append(writing->store, burst->records.items, burst->records.count, log);

        writing->eviction.used += log->size - before;
        writing->eviction.room -= (int64_t) (log->size - before);
        return r;
}

static int write_chunk(struct writing *writing, const struct write_record *record, uint64_t wanted) {
        struct bytes data = payload_bytes(record->payload);
        struct chunk_location held;

        int r = cache_index_find_chunk(writing->index, &record->chunk, &held);
        if (r != 0)
                return r;

        uint64_t needed = data.size + CHUNK_OVERHEAD;
        r = make_room(writing, needed, wanted);
        if (r < 0 || !eviction_fits(&writing->eviction, needed)) {
                writing->burst->crowded = true;
                if (writing->eviction.room < (int64_t) needed)
                        writing->store->room_lacked = MAX(writing->store->room_lacked, needed);
                return r;
        }

        r = cache_appender_add(&writing->appender, &record->chunk, data);
        count_appended(writing);
        if (r >= 0)
                r = cache_ghosts_hold(writing->index, &record->chunk);
        return r > 0 ? cache_index_set_used(writing->index, &record->chunk, true) : r;
}

static bool should_keep_only_pinned(const struct writing *writing) {
        const struct cache_store *store = writing->store;

        return store->charter.policy == POLICY_AFFINITY_ONLY &&
               (writing->burst->charter || store->adopted > (store->charter.rules.count > 0 ? ADOPTED_MAX : 0));
}

static int write_records(struct writing *writing) {
        struct write_record *const *records = writing->burst->records.items;
        size_t count = writing->burst->records.count;
        uint64_t wanted = size_of(writing->burst, WRITE_CHUNK);
        int r = 0;

        /* Segments first: they need no room, and may hold chunks that the burst also carries. */
        for (size_t i = 0; r >= 0 && i < count; i++)
                if (records[i]->kind == WRITE_SEGMENT)
                        r = adopt_segment(writing, records[i]->segment);
        if (r >= 0)
                r = measure(writing);
        if (r >= 0 && should_keep_only_pinned(writing))
                r = eviction_keep_only_pinned(&writing->eviction);
        if (r >= 0)
                r = reclaim_room(writing);
        if (r >= 0)
                r = write_log(writing);

        for (size_t i = 0; r >= 0 && i < count; i++)
                if (records[i]->kind == WRITE_CHUNK) {
                        r = write_chunk(writing, records[i], wanted);
                        wanted -= payload_bytes(records[i]->payload).size + CHUNK_OVERHEAD;
                }
        if (r >= 0)
                r = leave_pack(writing);
        if (r >= 0)
                r = make_room(writing, 0, 0);
        writing->burst->room = writing->eviction.room;
        if (writing->burst->hindrance == 0 && writing->store->room_lacked > 0)
                writing->burst->hindrance = -ENOSPC;
        return r;
}

static int update_records(struct writing *writing) {
        struct standing before, after;

        int r = cache_index_get_head(writing->index, &writing->head);
        if (r >= 0)
                r = cache_records_get_standing(writing->index, &before);
        if (r >= 0)
                r = kv_buffer_apply(writing->burst->changes, writing->index);
        if (r >= 0)
                r = cache_records_get_standing(writing->index, &after);
        if (r < 0)
                return r;

        writing->head.log.falls_short |= writing->burst->follows_gap || after.epoch != before.epoch;
        return cache_records_sweep(writing->index, after.epoch, SWEEP_LIMIT);
}

static int attempt(struct cache_store *store, struct cache_burst *burst) {
        SCOPED(writing_release) struct writing writing = { .store = store, .burst = burst };

        burst->crowded = false;
        burst->hindrance = 0;
        burst->evicted.count = 0;
        int r = store->needs_survey ? cache_store_survey(store) : 0;
        if (r >= 0)
                r = kv_begin(store->index, KV_WRITE, &writing.index);
        writing.appender = (struct cache_appender){ store, writing.index, PACK_FILLED };
        /* Before the records, so that a chunk which was forgotten does not count as held. */
        if (r >= 0)
                r = update_records(&writing);
        if (r >= 0)
                r = write_records(&writing);
        if (r >= 0)
                r = cache_index_put_head(writing.index, &writing.head);
        store->progress++;
        if (r >= 0)
                r = kv_commit(store->index, TAKE(writing.index));

        store->needs_survey = r < 0;
        if (r < 0) {
                store->log_is_own = false;
                burst->follows_gap = true;
        }
        return r;
}

static int write_burst(struct cache_store *store, struct cache_burst *burst) {
        int r = cache_place_open(&store->place, &store->files);
        if (r >= 0 && burst->charter && !cache_store_is_in_home(store))
                r = cache_charter_save(&store->place, &store->files, burst->charter);
        if (r >= 0 && !store->index)
                r = cache_store_rebuild(store);
        if (r < 0)
                return r;

        do
                r = attempt(store, burst);
        while (r == -EAGAIN);

        /* At once, to give back the room that it took: the journal may need it. */
        if (r < 0 && r != -EUCLEAN)
                (void) cache_store_survey(store);
        return r;
}

int cache_store_write(struct cache_store *store, struct cache_burst *burst) {
        if (burst->charter) {
                charter_release(&store->charter);
                store->charter = charter_copy(burst->charter);
                store->futile_below = 0;
        }

        int r = write_burst(store, burst);
        cache_files_close(&store->files);
        return r;
}
