/* Makes a cache's index agree with its packs: in part after a crash, and from nothing if the index is lost. */
#include <errno.h>

#include "devices/cache_records.h"
#include "devices/cache_store.h"

/* Runs body in a write transaction, and commits if it returns 1. */
static int transact(struct cache_store *store, int (*body)(struct cache_store *store, struct kv *index)) {
        int r;

        do {
                struct kv *index = NULL;
                r = kv_begin(store->index, KV_WRITE, &index);
                if (r >= 0)
                        r = body(store, index);
                if (r > 0)
                        r = kv_commit(store->index, index);
                else
                        kv_abort(store->index, index);
        } while (r == -EAGAIN);
        return r;
}

static int list_packs(struct cache_store *store, struct pack_names *ret) {
        int r = cache_packs_list(&store->packs, ret);
        /* Someone has cleared the cache by hand. */
        if (r == -ENOENT)
                r = disk_make_folder(store->packs.disk, store->packs.folder);
        if (r >= 0 && ret->count > 0)
                store->next_pack = MAX(store->next_pack, ret->items[ret->count - 1].number + 1);
        return r;
}

/* Enters the chunks of a pack that the index does not know, or removes the pack if it is beyond use. */
static int take_in(struct cache_store *store, struct kv *index, struct pack_name name) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        int r = cache_packs_open(&store->packs, name, FILE_UPDATE, &pack);
        if (r >= 0)
                r = pack_list_chunks(pack, &chunks.items, &chunks.count);
        if (r < 0)
                return pack_error_is_loss(r) ? cache_packs_remove(&store->packs, name) : r;

        /* What a process wrote before it died can be read, and yet not be durable. */
        r = pack_sync(pack);
        return r < 0 ? r : cache_index_add_pack(index, name, pack_size(pack), &chunks);
}

/* A burst that was never committed would leave entries in the log whose numbers are used again. */
static int drop_unknown_tail(struct cache_store *store, const struct pack_row *row) {
        CLEANUP(pack_unref) struct pack *pack = NULL;

        int r = cache_packs_open(&store->packs, row->name, FILE_UPDATE, &pack);
        if (r < 0)
                return pack_error_is_loss(r) ? 0 : r;
        return pack_size(pack) > row->size ? pack_truncate(pack, row->size) : 0;
}

static int survey(struct cache_store *store, struct kv *index) {
        SCOPED(pack_names_release) struct pack_names files = {};
        SCOPED(pack_table_release) struct pack_table table = {};
        bool changed = false;

        int r = list_packs(store, &files);
        if (r >= 0)
                r = cache_index_list_packs(index, &table);

        for (size_t file = 0, row = 0; r >= 0 && (file < files.count || row < table.count);) {
                int order = file == files.count  ? 1
                            : row == table.count ? -1
                                                 : pack_name_compare(files.items[file], table.items[row].name);
                if (order > 0)
                        r = cache_index_remove_pack(index, table.items[row].name);
                else if (order < 0 && files.items[file].adopted)
                        r = take_in(store, index, files.items[file]);
                else if (order < 0)
                        r = cache_packs_remove(&store->packs, files.items[file]);
                else if (table.items[row].growing)
                        r = drop_unknown_tail(store, &table.items[row]);

                changed |= order != 0;
                file += order <= 0;
                row += order >= 0;
        }
        if (r >= 0 && changed)
                r = cache_packs_sync(&store->packs);
        return r < 0 ? r : changed;
}

int cache_store_survey(struct cache_store *store) {
        int r = transact(store, survey);
        store->needs_survey = r < 0;
        return r;
}

static int load_head(struct cache_store *store) {
        struct index_head head = {};
        struct kv *index = NULL;

        int r = kv_begin(store->index, KV_READ, &index);
        if (r >= 0)
                r = cache_index_get_head(index, &head);
        kv_abort(store->index, index);
        if (r <= 0)
                return r < 0 ? r : -ENOENT;
        if (head.device.value != store->device.value)
                return -EUCLEAN;
        store->next_entry = head.next_entry;
        return 0;
}

int cache_store_open_index(struct cache_store *store) {
        int r = disk_open_store(store->index_disk, store->index_path, KV_DURABLE, &store->index);
        if (r < 0)
                return r;

        r = load_head(store);
        bool readable = r >= 0;
        if (readable)
                r = cache_store_survey(store);
        if (!readable || r == -EUCLEAN || r == -ENOENT)
                kv_store_close(TAKE(store->index));
        return r;
}

struct replay {
        struct kv *index;
        struct standing standing;
        uint64_t next_entry;
        bool end_is_lost; /* damage follows the last entry so far, and may have taken later ones */
        int index_error;
};

static int replay_entry(void *context, const struct pack_record *record) {
        struct replay *replay = context;

        /* An entry that is lost shows as a gap in the numbers, if another follows it. */
        replay->end_is_lost |= record->damaged;
        if (record->damaged || record->type != PACK_METADATA)
                return 0;
        struct reader reader = reader_of(record->body);
        uint64_t number = read_u64(&reader);
        struct batch batch = read_batch(&reader);
        if (reader_finish(&reader) < 0)
                return 0;

        int r = 0;
        if (number != replay->next_entry || !batch_continues(&batch, replay->standing.cursor))
                r = cache_records_sweep(replay->index, replay->standing.epoch + 1, SIZE_MAX);
        if (r >= 0)
                r = cache_records_apply(replay->index, replay->standing.epoch, batch.items);
        replay->standing.cursor = batch.to;
        replay->next_entry = number + 1;
        replay->end_is_lost = false;
        replay->index_error = r;
        return r;
}

static int replay_pack(struct cache_store *store, struct pack_name name, struct replay *replay) {
        CLEANUP(pack_unref) struct pack *pack = NULL;

        int r = cache_packs_open(&store->packs, name, FILE_READ, &pack);
        if (r >= 0)
                r = pack_scan(pack, PACK_HEADER_SIZE, pack_size(pack), PACK_TYPE_BIT(PACK_METADATA), replay_entry,
                              replay);
        replay->end_is_lost |= pack_error_is_loss(r);
        return pack_error_is_loss(r) ? replay->index_error : r;
}

/* The records may be older than what the cache has shown. A number is skipped, so that the log keeps the gap. */
static int give_up_records(struct replay *replay) {
        replay->next_entry++;
        return cache_records_sweep(replay->index, replay->standing.epoch + 1, SIZE_MAX);
}

static int rebuild(struct cache_store *store, struct kv *index) {
        SCOPED(pack_names_release) struct pack_names files = {};
        struct replay replay = { .index = index };

        int r = list_packs(store, &files);
        /* Oldest first, so that a chunk that was filled again is found at its newest place. */
        for (size_t i = 0; r >= 0 && i < files.count; i++) {
                r = take_in(store, index, files.items[i]);
                if (r >= 0 && !files.items[i].adopted)
                        r = replay_pack(store, files.items[i], &replay);
        }
        if (r >= 0 && replay.end_is_lost)
                r = give_up_records(&replay);
        if (r >= 0 && files.count > 0)
                r = cache_packs_sync(&store->packs);
        if (r >= 0)
                r = cache_records_put_standing(index, &replay.standing);
        if (r < 0)
                return r;

        store->next_entry = MAX(store->next_entry, replay.next_entry);
        r = cache_index_put_head(index, &(struct index_head){ store->device, store->next_entry });
        return r < 0 ? r : 1;
}

int cache_store_rebuild(struct cache_store *store) {
        kv_store_close(TAKE(store->index));

        int r = disk_make_folder(store->packs.disk, store->packs.folder);
        if (r >= 0)
                r = disk_remove_store(store->index_disk, store->index_path);
        if (r >= 0)
                r = disk_open_store(store->index_disk, store->index_path, KV_DURABLE, &store->index);
        /* One transaction: an index that has its head is whole. */
        if (r >= 0)
                r = transact(store, rebuild);
        /* A disk may take writes and fail reads. An index on it would be found damaged again after every burst. */
        if (r >= 0)
                r = load_head(store);
        if (r < 0)
                kv_store_close(TAKE(store->index));
        store->needs_survey = false;
        return r;
}
