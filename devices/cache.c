/* The cache as a device: the loop's side of it. The view answers questions, the reader fetches chunks, and the writer
 * does all that changes the store. */
#include "devices/cache.h"

#include <errno.h>
#include <stdio.h>

#include "common/log.h"
#include "devices/cache_identity.h"
#include "devices/cache_reader.h"
#include "devices/cache_store.h"
#include "devices/cache_view.h"

/* What has been learned and not written may take this much memory; then all records are dropped. The first is met only
 * behind a medium that hangs, and the second holds while bursts fail. */
#define UNWRITTEN_MAX (256 * MIB)
#define UNWRITABLE_MAX (32 * MIB)

/* While the writer has one of these, the loop does not touch the store. */
struct store_job {
        struct job job;
        int result;
        struct kv_store *index; /* as the job left it */
};

struct cache {
        struct device device;
        struct loop *loop;
        struct cache_view view;
        struct cache_reader *reader;
        struct device_usage usage;
        bool failing, closing;

        struct worker *writer; /* started by its first job */
        struct cache_store store;

        struct store_job burst_job;
        struct write_burst *request;
        struct cache_burst burst;
        struct kv_buffer *burst_changes;

        /* Runs from when damage is seen until the view is cleared. That must wait, as callers hold values from it. */
        struct timer damage_timer;
        struct store_job rebuild_job;
        bool rebuilding; /* no snapshot may be taken meanwhile */
};

static struct cache *cache_of(struct device *device) {
        return CONTAINER_OF(device, struct cache, device);
}

static void submit(struct cache *cache, struct store_job *job) {
        if (!cache->writer)
                cache->writer = worker_new(cache->loop, "cache writer");
        worker_submit(cache->writer, &job->job);
}

static bool is_damaged(const struct cache *cache) {
        return timer_is_running(&cache->damage_timer);
}

static void note_damage(struct cache *cache, int error) {
        if (is_damaged(cache))
                return;
        log_line(LOG_LEVEL_WARNING, error == -EUCLEAN ? 0 : error,
                 "the index of the cache \"%s\" is damaged, and is being rebuilt", cache->device.name);
        timer_start(&cache->damage_timer, 0);
}

/* Carries on empty, while the writer makes a new index. */
static void handle_damage(void *context) {
        struct cache *cache = context;

        timer_stop(&cache->damage_timer);
        cache_view_clear(&cache->view);
        if (!cache->rebuilding) {
                cache->rebuilding = true;
                submit(cache, &cache->rebuild_job);
        }
}

static void note_result(struct cache *cache, int result) {
        if (result < 0 && !cache->failing)
                log_line(LOG_LEVEL_WARNING, result, "cannot write to the cache \"%s\", which holds less for now",
                         cache->device.name);
        cache->failing = result < 0;
}

static int follow(struct cache *cache, struct kv_store *index) {
        SCOPED(pack_table_release) struct pack_table table = {};

        int r = cache_view_follow(&cache->view, index);
        if (r >= 0)
                r = cache_index_list_packs(cache->view.snapshot, &table);
        if (r >= 0)
                cache->usage.used = pack_table_size(&table);
        return r;
}

static void run_rebuild(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, rebuild_job.job);

        cache->rebuild_job.result = cache_store_rebuild(&cache->store);
        cache->rebuild_job.index = cache->store.index;
}

static void finish_rebuild(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, rebuild_job.job);
        struct cache_view *view = &cache->view;
        struct standing rebuilt = {};

        cache->rebuilding = false;
        cache_reader_close_packs(cache->reader);

        /* A failure is left to the next burst: trying again at once could go on for ever. */
        int r = cache->rebuild_job.result;
        if (r >= 0) {
                r = follow(cache, cache->rebuild_job.index);
                if (r >= 0)
                        r = cache_records_get_standing(view->snapshot, &rebuilt);
                /* Each look into an index that cannot be read would start another rebuild. */
                if (r < 0)
                        cache_view_clear(view);
        }
        note_result(cache, r);

        /* The records from the log are of use if they are current, and would hide none that were learned meanwhile.
         * That is the usual case offline, where they cannot be fetched again. */
        if (r >= 0 && !view->frozen && cache_view_size(view) == 0 &&
            cursor_equal(rebuilt.cursor, view->standing.cursor))
                view->standing = rebuilt;
}

static void run_burst(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, burst_job.job);

        cache->burst_job.result = cache_store_write(&cache->store, &cache->burst);
        cache->burst_job.index = cache->store.index;
}

/* Also after a failure: a commit that reports one may have happened, and later changes must start from the truth. */
static void move_past_burst(struct cache *cache) {
        int result = cache->burst_job.result;

        int r = cache->burst_job.index ? follow(cache, cache->burst_job.index) : 0;
        cache_view_thaw(&cache->view, result >= 0);
        if (r < 0 || result == -EUCLEAN) {
                note_damage(cache, r < 0 ? r : result);
                handle_damage(cache);
        }
}

static void finish_burst(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, burst_job.job);
        struct write_burst *request = TAKE(cache->request);
        int result = cache->burst_job.result;

        if (is_damaged(cache))
                handle_damage(cache);
        if (result != -EUCLEAN)
                note_result(cache, result);
        if (cache->burst.evicted)
                cache_reader_close_packs(cache->reader);

        /* Unless the view was cleared meanwhile, and has left the changes to us. */
        if (cache->view.frozen)
                move_past_burst(cache);
        else
                kv_buffer_free(cache->burst_changes);
        cache->burst_changes = NULL;
        request->done(request, result, NULL);
}

static void cache_write(struct device *device, struct write_burst *request) {
        struct cache *cache = cache_of(device);

        cache->request = request;
        cache->burst_changes = cache_view_freeze(&cache->view);
        cache->burst = (struct cache_burst){ request->records, request->count, cache->burst_changes };
        submit(cache, &cache->burst_job);
}

static void cache_learn(struct device *device, const struct batch *batch) {
        struct cache *cache = cache_of(device);

        if (is_damaged(cache))
                handle_damage(cache);
        /* Before the batch, so that whoever waits for it finds its records. */
        if (cache_view_size(&cache->view) > (cache->failing ? UNWRITABLE_MAX : UNWRITTEN_MAX))
                cache_view_drop_records(&cache->view);

        int r = cache_view_learn(&cache->view, batch);
        if (r < 0 && r != -EBADMSG) {
                note_damage(cache, r);
                handle_damage(cache);
                r = cache_view_learn(&cache->view, batch);
        }
        if (r < 0)
                cache_view_drop_records(&cache->view);
}

static int cache_find_record(struct device *device, const struct record_key *first, uint64_t last, struct record *ret) {
        struct cache *cache = cache_of(device);
        struct record_key key = *first; /* which may lie in *ret */

        if (!is_damaged(cache)) {
                int r = cache_records_find(cache_view_index(&cache->view), cache->view.standing.epoch, &key, last, ret);
                if (r >= 0 || r == -ENODATA)
                        return r;
                note_damage(cache, r);
        }
        ret->key = key;
        return -ENODATA;
}

static bool cache_next_known(struct device *device, const struct record_key *first, uint64_t *ret) {
        struct cache *cache = cache_of(device);

        return !is_damaged(cache) &&
               cache_records_next_known(cache_view_index(&cache->view), cache->view.standing.epoch, first, ret) > 0;
}

static struct cursor cache_cursor(struct device *device) {
        return cache_of(device)->view.standing.cursor;
}

static bool find_chunk(struct cache *cache, const struct chunk_id *id, struct chunk_location *ret) {
        int r = is_damaged(cache) ? 0 : cache_index_find_chunk(cache_view_index(&cache->view), id, ret);
        if (r < 0)
                note_damage(cache, r);
        return r > 0;
}

static bool cache_may_hold_chunk(struct device *device, const struct chunk_id *id) {
        struct chunk_location location;
        return find_chunk(cache_of(device), id, &location);
}

static void cache_read_chunk(struct device *device, struct chunk_read *read) {
        struct cache *cache = cache_of(device);
        struct chunk_location location;

        if (!cache->closing && find_chunk(cache, &read->id, &location))
                cache_reader_read(cache->reader, read, &location);
        else
                cache_reader_refuse(cache->reader, read, cache->closing ? -ECANCELED : -ENOENT);
}

/* So that it can be filled again; unless it already has been, in another place. */
static void forget_chunk(void *context, const struct chunk_id *id, const struct chunk_location *lost) {
        struct cache *cache = context;
        struct chunk_location now;

        if (find_chunk(cache, id, &now) && pack_name_compare(now.pack, lost->pack) == 0 &&
            now.place.offset == lost->place.offset)
                (void) cache_index_forget_chunk(cache_view_index(&cache->view), id);
}

static bool cache_is_usable(struct device *device) {
        return !cache_of(device)->closing;
}

static struct device_usage cache_usage(struct device *device) {
        return cache_of(device)->usage;
}

static void cache_close(struct device *device) {
        struct cache *cache = cache_of(device);

        /* A done on either worker may start a request for the other. */
        cache->closing = true;
        do {
                worker_free(cache->writer);
                cache->writer = NULL;
                cache_reader_drain(cache->reader);
                if (is_damaged(cache))
                        handle_damage(cache);
        } while (cache->writer);

        cache_reader_free(cache->reader);
        cache_view_release(&cache->view);
        kv_store_close(cache->store.index);
        free(cache->store.index_path);
        free(cache->store.packs.folder);
        free(cache);
}
DEFINE_CLEANUP(struct device *, cache_close)

static const struct device_operations operations = {
        .is_usable = cache_is_usable,
        .usage = cache_usage,
        .may_hold_chunk = cache_may_hold_chunk,
        .read_chunk = cache_read_chunk,
        .write = cache_write,
        .find_record = cache_find_record,
        .next_known = cache_next_known,
        .learn = cache_learn,
        .cursor = cache_cursor,
        .close = cache_close,
};

static struct cache *cache_new(const struct cache_options *options) {
        struct cache *cache = NEW(struct cache);

        cache->device.operations = &operations;
        cache->device.kind = DEVICE_CACHE;
        cache->device.estimator = estimator_for_storage();
        (void) snprintf(cache->device.name, sizeof(cache->device.name), "%s", options->name);
        cache->loop = options->loop;
        cache->usage.size = options->size;
        cache->store = (struct cache_store){
                .packs = { options->disk, string_format("%s/packs", options->folder) },
                .index_disk = options->disk,
                .index_path = string_format("%s/index", options->folder),
                .size = options->size,
                .keep_free = options->keep_free,
                .salt = loop_random_u64(options->loop),
        };
        cache->burst_job.job = (struct job){ .run = run_burst, .done = finish_burst };
        cache->rebuild_job.job = (struct job){ .run = run_rebuild, .done = finish_rebuild };
        cache_view_init(&cache->view);
        timer_init(&cache->damage_timer, options->loop, handle_damage, cache);
        cache->reader = cache_reader_new(&(struct cache_reader_options){
                options->loop, &cache->store.packs, &cache->device.estimator, forget_chunk, cache });
        return cache;
}

/* Whatever the folder holds is of no known volume, and must be gone before the folder is said to be this one's. */
static int start_anew(struct cache *cache, const struct cache_options *options) {
        struct cache_store *store = &cache->store;

        store->device.value = loop_random_u64(cache->loop);
        int r = disk_make_folder(options->disk, options->folder);
        if (r >= 0)
                r = disk_make_folder(store->packs.disk, store->packs.folder);
        if (r >= 0)
                r = cache_packs_remove_all(&store->packs);
        if (r >= 0)
                r = cache_identity_save(options->disk, options->folder, options->volume, store->device);
        return r < 0 ? r : cache_store_rebuild(store);
}

static int load_view(struct cache *cache) {
        int r = follow(cache, cache->store.index);
        return r < 0 ? r : cache_records_get_standing(cache->view.snapshot, &cache->view.standing);
}

static int resume(struct cache *cache) {
        int r = cache_store_open_index(&cache->store);
        if (cache->store.index) {
                note_result(cache, r);
                r = load_view(cache);
        }
        if (r != -EUCLEAN && r != -ENOENT)
                return r;

        log_warning("the index of the cache \"%s\" is %s, and is being rebuilt", cache->device.name,
                    r == -ENOENT ? "missing" : "damaged");
        cache_view_clear(&cache->view);
        r = cache_store_rebuild(&cache->store);
        return r < 0 ? r : load_view(cache);
}

int cache_open(const struct cache_options *options, struct device **ret) {
        struct device_id id = {};
        int known = cache_identity_load(options->disk, options->folder, options->name, options->volume, &id);
        if (known < 0)
                return known;

        struct cache *cache = cache_new(options);
        CLEANUP(cache_close) struct device *device = &cache->device;
        cache->store.device = id;

        int r = known ? resume(cache) : start_anew(cache, options);
        if (r >= 0 && !known)
                r = load_view(cache);
        /* A full disk must not keep anyone from mounting, and deleting. The first burst to find room makes the index.
         */
        if (r == -ENOSPC && known) {
                cache_view_clear(&cache->view);
                kv_store_close(TAKE(cache->store.index));
                note_result(cache, r);
        } else if (r < 0) {
                return log_error(r, "cannot open the cache \"%s\" in the folder \"%s\"", options->name,
                                 options->folder);
        }
        device->id = cache->store.device;
        *ret = TAKE(device);
        return 0;
}
