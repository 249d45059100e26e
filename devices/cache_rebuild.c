/* Makes a cache's index agree with its files: in part after a crash or a visit to another machine, and from nothing if
 * the index is lost. */
#include <errno.h>

#include "devices/cache_log.h"

/* So that one transaction takes a bounded amount of memory. */
#define CHUNKS_PER_TRANSACTION 100000
/* Each visit to a medium skips a random count of numbers below this. So a name tells a file on a stick from one on a
 * copy of it that has gone its own way. */
#define NUMBER_GAP_MAX ((uint64_t) 1 << 24)

int cache_store_transact(struct cache_store *store, int (*body)(struct cache_store *, struct kv *index, void *context),
                         void *context) {
        int r;

        do {
                struct kv *index = NULL;
                r = kv_begin(store->index, KV_WRITE, &index);
                if (r >= 0)
                        r = body(store, index, context);
                if (r > 0)
                        r = kv_commit(store->index, index);
                else
                        kv_abort(store->index, index);
        } while (r == -EAGAIN);
        return r;
}

int cache_store_read_head(struct cache_store *store, struct index_head *ret) {
        struct kv *index = NULL;

        int r = kv_begin(store->index, KV_READ, &index);
        if (r >= 0)
                r = cache_index_get_head(index, ret);
        kv_abort(store->index, index);
        return r;
}

int cache_store_list(struct cache_store *store, const struct cache_packs *folder, uint64_t *next,
                     struct pack_names *ret) {
        int r = cache_packs_list(folder, ret);
        if (r == -ENOENT)
                r = disk_make_folder(folder->disk, folder->folder);
        if (r < 0)
                return r;

        uint64_t lowest = ret->count > 0 ? ret->items[ret->count - 1].number + 1 : 0;
        if (*next <= lowest)
                *next = lowest + (cache_store_is_in_home(store) ? 0 : store->salt % NUMBER_GAP_MAX);
        return 0;
}

struct survey {
        bool after_failure;
        size_t chunks; /* that this transaction has entered */
};

/* Enters the chunks of a pack that the index does not know, or not to its end. One that is beyond use is removed. */
static int take_in(struct cache_store *store, struct kv *index, struct pack_name name, struct survey *survey) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        store->progress++;
        int r = cache_packs_open(&store->files.packs, name, FILE_READ, &pack);
        if (r >= 0)
                r = pack_list_chunks(pack, &chunks.items, &chunks.count);
        if (r < 0 && !pack_error_is_loss(r))
                return r;
        /* A medium may be read-only, or failing as a whole. Eviction comes to such a pack in its turn. */
        if (r < 0)
                return cache_store_is_in_home(store) ? cache_packs_remove(&store->files.packs, name)
                       : r == -EIO                   ? 0
                                                     : cache_index_add_pack(index, name, PACK_HEADER_SIZE, &chunks);

        r = cache_store_secure(store, &store->files.packs, pack);
        survey->chunks += chunks.count;
        return r < 0 ? r : cache_index_add_pack(index, name, pack_size(pack), &chunks);
}

/* The journal may need the room that a failed burst took. What eviction has moved may be nowhere else. */
static bool gives_back_room(const struct cache_store *store, const struct survey *survey, struct pack_name name) {
        return survey->after_failure && cache_store_is_in_home(store) && name.kind == PACK_FILLED;
}

/* 1 if the row has changed. */
static int check_growing(struct cache_store *store, struct kv *index, struct pack_row *row, struct survey *survey) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        bool truncates = gives_back_room(store, survey, row->name);

        int r = cache_packs_open(&store->files.packs, row->name, truncates ? FILE_UPDATE : FILE_READ, &pack);
        if (r < 0 && !pack_error_is_loss(r))
                return r;
        if (r >= 0 && pack_size(pack) > row->size) {
                r = truncates ? pack_truncate(pack, row->size) : take_in(store, index, row->name, survey);
                return r < 0 ? r : !truncates;
        }
        if (cache_store_is_in_home(store))
                return 0;

        /* Another machine may have indexed it, and would not look at it again. */
        row->growing = false;
        r = cache_index_put_pack(index, row);
        return r < 0 ? r : 1;
}

/* A copy of a stick may have been made while the pack was still growing. 1 if the row has changed. */
static int check_known(struct cache_store *store, struct kv *index, struct pack_row *row, struct survey *survey) {
        uint64_t size = row->size;

        store->progress++;
        int r = cache_store_is_in_home(store) || survey->after_failure
                        ? 0
                        : cache_packs_size(&store->files.packs, row->name, &size);
        if (r < 0 && !pack_error_is_loss(r))
                return r;
        if (size >= row->size)
                return row->growing ? check_growing(store, index, row, survey) : 0;
        r = cache_index_remove_pack(index, row->name);
        if (r >= 0)
                r = take_in(store, index, row->name, survey);
        return r < 0 ? r : 1;
}

static int survey_some(struct cache_store *store, struct kv *index, void *context) {
        SCOPED(pack_names_release) struct pack_names files = {};
        SCOPED(pack_table_release) struct pack_table table = {};
        struct survey *survey = context;
        bool changed = false;

        survey->chunks = 0;
        int r = cache_store_list(store, &store->files.packs, &store->next_pack, &files);
        if (r >= 0)
                r = cache_index_list_packs(index, &table);
        ARRAY_FOREACH (row, &table)
                store->next_pack = MAX(store->next_pack, MAX(row->turn, row->name.number) + 1);

        for (size_t file = 0, row = 0;
             r >= 0 && survey->chunks < CHUNKS_PER_TRANSACTION && (file < files.count || row < table.count);) {
                int order = file == files.count  ? 1
                            : row == table.count ? -1
                                                 : pack_name_compare(files.items[file], table.items[row].name);
                if (order > 0)
                        r = cache_index_remove_pack(index, table.items[row].name);
                else if (order < 0 &&
                         (files.items[file].kind > PACK_KEPT || gives_back_room(store, survey, files.items[file])))
                        r = cache_packs_remove(&store->files.packs, files.items[file]);
                else if (order < 0)
                        r = take_in(store, index, files.items[file], survey);
                else
                        r = check_known(store, index, &table.items[row], survey);

                changed |= order != 0 || r > 0;
                file += order <= 0;
                row += order >= 0;
        }
        if (r >= 0 && changed && cache_store_is_in_home(store))
                r = cache_packs_sync(&store->files.packs);
        return r < 0 ? r : changed;
}

static int survey_all(struct cache_store *store, bool after_failure) {
        struct survey survey = { after_failure };
        int r;

        do
                r = cache_store_transact(store, survey_some, &survey);
        while (r >= 0 && survey.chunks >= CHUNKS_PER_TRANSACTION);
        store->needs_survey = r < 0;
        return r;
}

int cache_store_survey(struct cache_store *store) {
        return survey_all(store, true);
}

int cache_store_catch_up(struct cache_store *store) {
        int r = survey_all(store, false);
        return r < 0 ? r : cache_log_replay(store);
}

static int check_head(struct cache_store *store) {
        struct index_head head = {};

        int r = cache_store_read_head(store, &head);
        if (r <= 0)
                return r < 0 ? r : -ENOENT;
        return head.device.value == store->place.device.value ? 0 : -EUCLEAN;
}

int cache_store_open_index(struct cache_store *store) {
        int r = disk_open_store(store->place.home, store->index_path, KV_DURABLE, &store->index);
        if (r >= 0)
                r = check_head(store);
        if (r < 0)
                kv_store_close(TAKE(store->index));
        return r;
}

static int put_first_head(struct cache_store *store, struct kv *index, __attribute__((unused)) void *context) {
        int r = cache_index_put_head(index, &(struct index_head){ store->place.device });
        return r < 0 ? r : 1;
}

int cache_store_rebuild(struct cache_store *store) {
        kv_store_close(TAKE(store->index));
        store->log_is_own = false;

        int r = disk_remove_store(store->place.home, store->index_path);
        if (r >= 0)
                r = disk_open_store(store->place.home, store->index_path, KV_DURABLE, &store->index);
        if (r >= 0)
                r = cache_store_transact(store, put_first_head, NULL);
        /* A disk may take writes and fail reads. An index on it would be found damaged again after every burst. */
        if (r >= 0)
                r = check_head(store);
        if (r >= 0)
                r = cache_store_catch_up(store);
        if (r < 0)
                kv_store_close(TAKE(store->index));
        return r;
}
