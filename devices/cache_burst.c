/* Writes one burst to a cache: packs first, then one transaction on the index. */
#include <errno.h>

#include "devices/cache_records.h"
#include "devices/cache_store.h"

/* Eviction takes whole packs, so a small cache has small ones. */
#define PACKS_AT_LEAST 8
#define PACK_SIZE_MIN (64 * KIB)
/* Rows of past epochs that one burst removes, so that none takes long. */
#define SWEEP_LIMIT 100000

struct writing {
        struct cache_store *store;
        struct cache_burst *burst;
        struct kv *index;
        uint64_t next_entry;

        struct pack *pack; /* the growing one, once something is to be appended */
        struct pack_name name;
        bool made_pack;
        uint64_t room; /* on the disk, counting what has been evicted: readers may keep that open for a moment */
};

static void writing_release(struct writing *writing) {
        kv_abort(writing->store->index, writing->index);
        pack_unref(writing->pack);
}

static int adopt_segment(struct writing *writing, const char *path) {
        struct cache_store *store = writing->store;
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        int r = pack_open(store->packs.disk, path, FILE_UPDATE, &pack);
        if (r >= 0)
                r = pack_list_chunks(pack, &chunks.items, &chunks.count);
        /* The server has all that is in it, so one that cannot be read may go. If it is missing, an earlier attempt has
         * moved it, and the survey since has taken it in. */
        if (r < 0 && !pack_error_is_loss(r))
                return r;
        if (chunks.count == 0)
                return cache_packs_decline(&store->packs, path);

        struct pack_name name = { store->next_pack++, .adopted = true };
        /* Before the move: whatever a crash leaves among the packs is taken in. */
        r = pack_sync(pack);
        if (r >= 0)
                r = cache_packs_adopt(&store->packs, path, name);
        if (r < 0)
                return r;
        /* A footer only saves a scan. On a full disk the chunks are worth having without it. */
        r = pack_finish(pack, chunks.items, chunks.count);
        if (r >= 0 || r == -ENOSPC)
                r = pack_sync(pack);
        return r < 0 ? r : cache_index_add_pack(writing->index, name, pack_size(pack), &chunks);
}

/* Opens the pack that earlier bursts left growing, if there is one and it is as they left it. */
static int resume_pack(struct writing *writing) {
        SCOPED(pack_table_release) struct pack_table table = {};

        int r = cache_index_list_packs(writing->index, &table);
        if (r < 0)
                return r;

        ARRAY_FOREACH (row, &table) {
                if (!row->growing)
                        continue;

                CLEANUP(pack_unref) struct pack *pack = NULL;
                r = cache_packs_open(&writing->store->packs, row->name, FILE_UPDATE, &pack);
                if (r < 0 && !pack_error_is_loss(r))
                        return r;
                if (r < 0 || pack_size(pack) != row->size) {
                        row->growing = false;
                        return cache_index_put_pack(writing->index, row);
                }
                writing->pack = TAKE(pack);
                writing->name = row->name;
                break;
        }
        return 0;
}

static int start_pack(struct writing *writing) {
        struct cache_store *store = writing->store;

        writing->name = (struct pack_name){ .number = store->next_pack++ };
        writing->made_pack = true;
        return cache_packs_create(&store->packs, writing->name, store->salt + writing->name.number, &writing->pack);
}

/* Makes what was appended durable, and enters it. */
static int leave_pack(struct writing *writing, bool growing) {
        CLEANUP(pack_unref) struct pack *pack = TAKE(writing->pack);

        int r = pack_sync(pack);
        if (r < 0)
                return r;
        return cache_index_put_pack(writing->index, &(struct pack_row){ writing->name, pack_size(pack), growing });
}

static int finish_pack(struct writing *writing) {
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        int r = cache_index_list_chunks(writing->index, writing->name, &chunks);
        if (r >= 0)
                r = pack_finish(writing->pack, chunks.items, chunks.count);
        return r < 0 ? r : leave_pack(writing, false);
}

static int prepare_to_append(struct writing *writing) {
        uint64_t full = MIN(PACK_SIZE_TARGET, MAX(PACK_SIZE_MIN, writing->store->size / PACKS_AT_LEAST));

        int r = writing->pack ? 0 : resume_pack(writing);
        if (r >= 0 && writing->pack && pack_size(writing->pack) >= full)
                r = finish_pack(writing);
        return r < 0 || writing->pack ? r : start_pack(writing);
}

static int append_chunk(struct writing *writing, const struct chunk_id *id, struct bytes data) {
        struct chunk_location held;
        int r = cache_index_find_chunk(writing->index, id, &held);
        if (r != 0)
                return MIN(r, 0);

        struct packed_chunk chunk = { .id = *id };
        r = prepare_to_append(writing);
        if (r >= 0)
                r = pack_append_chunk(writing->pack, id, data, &chunk.place);
        return r < 0 ? r : cache_index_put_chunk(writing->index, writing->name, &chunk);
}

static int append_entry(struct writing *writing, const struct batch *batch) {
        SCOPED(writer_release) struct writer body = {};

        write_u64(&body, writing->next_entry++);
        write_batch(&body, batch);
        /* The index still gets it, and the log has a gap. */
        if (body.size > PACK_RECORD_SIZE_MAX)
                return 0;

        int r = prepare_to_append(writing);
        if (r < 0)
                return r;
        return pack_append(writing->pack, &(struct pack_item){ .type = PACK_METADATA, .head = writer_bytes(&body) }, 1);
}

/* The file goes before its rows do, which makes room for the commit. A row without its file is only a miss. */
static int evict_pack(struct writing *writing, const struct pack_row *row, uint64_t *used) {
        *used -= row->size;
        writing->room += row->size;
        writing->burst->evicted = true;
        int r = cache_packs_remove(&writing->store->packs, row->name);
        return r < 0 ? r : cache_index_remove_pack(writing->index, row->name);
}

static bool is_too_large(const struct writing *writing, uint64_t used, uint64_t incoming) {
        return used > writing->store->size || writing->room < writing->store->keep_free + incoming;
}

/* incoming is what the disk is about to be given. */
static int evict(struct writing *writing, uint64_t incoming) {
        SCOPED(pack_table_release) struct pack_table table = {};
        const struct pack_row *growing = NULL;

        int r = cache_index_list_packs(writing->index, &table);
        uint64_t used = pack_table_size(&table);
        /* Whatever its number, the growing pack holds the latest fills, and goes last. */
        for (size_t i = 0; r >= 0 && is_too_large(writing, used, incoming) && i < table.count; i++)
                if (table.items[i].growing)
                        growing = &table.items[i];
                else
                        r = evict_pack(writing, &table.items[i], &used);
        if (r >= 0 && is_too_large(writing, used, incoming) && growing)
                r = evict_pack(writing, growing, &used);
        return r;
}

static uint64_t size_of_chunks(const struct cache_burst *burst) {
        uint64_t size = 0;

        for (size_t i = 0; i < burst->count; i++)
                if (burst->records[i]->kind == WRITE_CHUNK)
                        size += payload_bytes(burst->records[i]->payload).size;
        return size;
}

/* 1 if the burst's chunks fit on the disk now, else 0. */
static int make_room(struct writing *writing) {
        uint64_t incoming = size_of_chunks(writing->burst);
        struct disk_space space;

        if (disk_space(writing->store->packs.disk, &space) < 0 || space.total == 0)
                space.available = INT64_MAX;
        writing->room = space.available;

        int r = is_too_large(writing, 0, incoming) ? evict(writing, incoming) : 0;
        if (r < 0 || is_too_large(writing, 0, incoming))
                return MIN(r, 0);
        return 1;
}

static int write_records(struct writing *writing) {
        struct write_record *const *records = writing->burst->records;
        size_t count = writing->burst->count;
        int r = 0;

        /* Segments first: they need no room, and may hold chunks that the burst also carries. */
        for (size_t i = 0; r >= 0 && i < count; i++)
                if (records[i]->kind == WRITE_SEGMENT)
                        r = adopt_segment(writing, records[i]->segment);

        if (r >= 0)
                r = make_room(writing);
        bool takes_chunks = r > 0;

        for (size_t i = 0; r >= 0 && i < count; i++)
                if (records[i]->kind == WRITE_CHUNK && takes_chunks)
                        r = append_chunk(writing, &records[i]->chunk, payload_bytes(records[i]->payload));
                else if (records[i]->kind == WRITE_BATCH)
                        r = append_entry(writing, &records[i]->batch);

        if (r >= 0 && writing->pack)
                r = leave_pack(writing, true);
        if (r >= 0 && writing->made_pack)
                r = cache_packs_sync(&writing->store->packs);
        return r;
}

static int update_records(struct writing *writing) {
        struct standing standing;

        int r = kv_buffer_apply(writing->burst->changes, writing->index);
        if (r >= 0)
                r = cache_records_get_standing(writing->index, &standing);
        return r < 0 ? r : cache_records_sweep(writing->index, standing.epoch, SWEEP_LIMIT);
}

static int attempt(struct cache_store *store, struct cache_burst *burst, uint64_t first_entry) {
        SCOPED(writing_release) struct writing writing = { .store = store, .burst = burst, .next_entry = first_entry };

        int r = store->needs_survey ? cache_store_survey(store) : 0;
        if (r >= 0)
                r = kv_begin(store->index, KV_WRITE, &writing.index);
        /* Before the records, so that a chunk which was forgotten does not count as held. */
        if (r >= 0)
                r = update_records(&writing);
        if (r >= 0)
                r = write_records(&writing);
        if (r >= 0)
                r = evict(&writing, 0);
        if (r >= 0)
                r = cache_index_put_head(writing.index, &(struct index_head){ store->device, store->next_entry });
        if (r >= 0)
                r = kv_commit(store->index, TAKE(writing.index));
        store->needs_survey = r < 0;
        return r;
}

int cache_store_write(struct cache_store *store, struct cache_burst *burst) {
        int r = store->index ? 0 : cache_store_rebuild(store);

        /* The numbers are spent whatever happens, so that a burst that fails leaves a gap in the log. */
        uint64_t first_entry = store->next_entry;
        for (size_t i = 0; i < burst->count; i++)
                store->next_entry += burst->records[i]->kind == WRITE_BATCH;
        if (r < 0)
                return r;

        do
                r = attempt(store, burst, first_entry);
        while (r == -EAGAIN);

        /* At once, to give back the room that it took: the journal may need it. */
        if (r < 0 && r != -EUCLEAN)
                (void) cache_store_survey(store);
        return r;
}
