/* The loop's side of all that a cache's writer does: bursts, and rebuilding a damaged index. */
#include <errno.h>

#include "common/log.h"
#include "devices/cache_private.h"

/* A writer that has not moved for this long is given up on. The home's disk also bears the journal and other programs.
 */
#define PATIENCE (10 * SECOND)
#define PATIENCE_IN_HOME (30 * SECOND)

/* Beyond either, a burst is likely to change some hundred pages of the index. */
#define SMALL_BURST_SIZE (256 * KIB)
#define SMALL_BURST_RECORDS 128
#define REOPENING_DELAY SECOND

/* The delay doubles each time. */
#define REBUILD_RETRY_DELAY (2 * SECOND)
#define REBUILD_RETRIES_MAX 4

static bool writer_is_busy(const struct cache *cache) {
        return cache->load_job.running || cache->burst_job.running || cache->rebuild_job.running;
}

static void start_watchdog(struct cache *cache) {
        cache->progress_seen = cache->store.progress;
        timer_start(&cache->watchdog, cache_store_is_in_home(&cache->store) ? PATIENCE_IN_HOME : PATIENCE);
}

static void on_watchdog(void *context) {
        struct cache *cache = context;

        if (cache->store.progress != cache->progress_seen) {
                start_watchdog(cache);
                return;
        }

        log_warning("the cache \"%s\" does not answer, and is passed over until it does", cache->device.name);
        cache->writer_hangs = true;
        cache_resume_reads(cache);
        cache_end_request(cache, -ETIMEDOUT);

        void (*loaded)(void *, int) = TAKE(cache->loaded);
        if (loaded)
                loaded(cache->loader, -ETIMEDOUT);
}

void cache_submit(struct cache *cache, struct store_job *job) {
        if (!cache->writer)
                cache->writer = worker_new(cache->loop, "cache writer");
        if (!writer_is_busy(cache))
                start_watchdog(cache);
        job->running = true;
        worker_submit(cache->writer, &job->job);
}

void cache_end_job(struct cache *cache, struct store_job *job) {
        job->running = false;
        if (writer_is_busy(cache))
                start_watchdog(cache);
        else
                timer_stop(&cache->watchdog);

        if (cache->writer_hangs)
                cache_tell(cache, CACHE_RECOVERED);
        cache->writer_hangs = false;
        if (cache->detached)
                cache_tell(cache, CACHE_WENT_IDLE);
        if (job->result == -ENOMEDIUM)
                cache_tell(cache, CACHE_VANISHED);
}

void cache_note_damage(struct cache *cache, int error) {
        if (cache_is_damaged(cache))
                return;
        log_line(LOG_LEVEL_WARNING, error == -EUCLEAN ? 0 : error,
                 "the index of the cache \"%s\" is damaged, and is being rebuilt", cache->device.name);
        timer_start(&cache->damage_timer, 0);
}

void cache_handle_damage(void *context) {
        struct cache *cache = context;

        timer_stop(&cache->damage_timer);
        cache_view_clear(&cache->view);
        cache_tell(cache, CACHE_LOST_RECORDS);
        if (!cache->rebuild_job.running && !cache->detached)
                cache_submit(cache, &cache->rebuild_job);
}

void cache_note_result(struct cache *cache, int result) {
        if (result < 0 && result != -ENOMEDIUM && cache->write_error == 0 && !cache->detached)
                log_line(LOG_LEVEL_WARNING, result, "cannot write to the cache \"%s\", which holds less for now",
                         cache->device.name);
        cache->write_error = MIN(result, 0);
}

int cache_follow(struct cache *cache, struct kv_store *index) {
        SCOPED(pack_table_release) struct pack_table table = {};
        struct index_head head = {};
        struct standing stored = {};

        int r = cache_view_follow(&cache->view, index);
        if (r >= 0)
                r = cache_index_list_packs(cache->view.snapshot, &table);
        if (r >= 0)
                r = cache_index_get_head(cache->view.snapshot, &head);
        if (r >= 0)
                r = cache_records_get_standing(cache->view.snapshot, &stored);
        if (r < 0)
                return r;
        cache->logged_epoch = head.log.falls_short ? -1 : (int64_t) stored.epoch;
        cache->log_size = head.log.size;
        cache->usage.used = pack_table_size(&table) + head.log.size;
        return 0;
}

static void run_rebuild(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, rebuild_job.job);
        struct cache_store *store = &cache->store;

        int r = cache_place_open(&store->place, &store->files);
        /* The next burst then makes one. */
        if (r < 0)
                kv_store_close(TAKE(store->index));
        cache->rebuild_job.result = r < 0 ? r : cache_store_rebuild(store);
        cache->rebuild_job.index = store->index;
        cache_files_close(&store->files);
}

/* Offline no burst may come for long, and one that does starts with no records. */
static void retry_rebuild(void *context) {
        struct cache *cache = context;

        if (!writer_is_busy(cache) && !cache->detached && !cache->view.snapshot && cache_view_size(&cache->view) == 0)
                cache_submit(cache, &cache->rebuild_job);
}

static void finish_rebuild(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, rebuild_job.job);
        struct cache_view *view = &cache->view;
        struct standing rebuilt = {};

        cache_end_job(cache, &cache->rebuild_job);
        cache_reader_close_packs(cache->reader);

        int r = cache->rebuild_job.result;
        if (r >= 0) {
                r = cache_follow(cache, cache->rebuild_job.index);
                if (r >= 0)
                        r = cache_records_get_standing(view->snapshot, &rebuilt);
                /* Each look into an index that cannot be read would start another rebuild. */
                if (r < 0)
                        cache_view_clear(view);
        }
        cache_note_result(cache, r);

        /* A failure that lasts is left to the next burst. */
        if (r >= 0)
                cache->rebuild_retries = 0;
        else if (r != -ENOMEDIUM && cache->rebuild_retries < REBUILD_RETRIES_MAX)
                timer_start(&cache->rebuild_retry, REBUILD_RETRY_DELAY << cache->rebuild_retries++);

        /* The records from the log are of use if they are current, and would hide none that were learned meanwhile.
         * That is the usual case offline, where they cannot be fetched again. */
        if (r >= 0 && !view->frozen && cache_view_size(view) == 0 &&
            cursor_equal(rebuilt.cursor, view->standing.cursor)) {
                view->standing = rebuilt;
                cache_tell(cache, CACHE_LOST_RECORDS);
        }
}

static void run_burst(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, burst_job.job);

        cache->burst_job.result = cache_store_write(&cache->store, &cache->burst);
        cache->burst_job.index = cache->store.index;
}

/* Also after a failure: a commit that reports one may have happened, and later changes must start from the truth. */
static void move_past_burst(struct cache *cache) {
        int result = cache->burst_job.result;

        int r = cache->burst_job.index ? cache_follow(cache, cache->burst_job.index) : 0;
        cache_view_thaw(&cache->view, result >= 0);
        if (r >= 0 && cache->burst.evicted.count > 0)
                r = cache_view_note_evicted(&cache->view, &cache->burst.evicted);
        if (r < 0 || result == -EUCLEAN) {
                cache_note_damage(cache, r < 0 ? r : result);
                cache_handle_damage(cache);
        }
}

static void free_charter(struct charter *charter) {
        if (charter)
                charter_release(charter);
        free(charter);
}

void cache_set_charter(struct device *device, const struct charter *charter) {
        struct cache *cache = cache_of(device);

        free_charter(cache->next_charter);
        cache->next_charter = NEW(struct charter);
        *cache->next_charter = charter_copy(charter);
        cache->usage.size = charter->size;
        cache->crowded = false;
}

static void release_burst(struct cache *cache) {
        struct cache_burst *burst = &cache->burst;

        if (cache->burst_job.result < 0 && !cache->next_charter)
                cache->next_charter = TAKE(cache->burst_charter);
        free_charter(TAKE(cache->burst_charter));
        ARRAY_FOREACH (record, &burst->records)
                write_record_unref(*record);
        free(burst->records.items);
        id_list_release(&burst->evicted);
        *burst = (struct cache_burst){};
}

void cache_end_request(struct cache *cache, int result) {
        struct write_burst *request = TAKE(cache->request);

        timer_stop(&cache->refusal);
        if (request)
                request->done(request, result, NULL);
}

/* LMDB keeps the memory of its largest transaction until it is closed. While all is written, a failure costs no more
 * than a rebuild. */
static void reopen_index(void *context) {
        struct cache *cache = context;

        if (writer_is_busy(cache) || cache->detached || cache_is_damaged(cache) || cache->write_error < 0 ||
            !cache->view.snapshot || cache_view_size(&cache->view) > 0)
                return;

        cache->index_is_swollen = false;
        cache_view_let_go(&cache->view);
        kv_store_close(TAKE(cache->store.index));
        int r = cache_store_open_index(&cache->store);
        if (r >= 0)
                r = cache_view_follow(&cache->view, cache->store.index);
        if (r < 0) {
                cache_note_damage(cache, r);
                cache_handle_damage(cache);
        }
}

static bool is_large(const struct cache_burst *burst) {
        ARRAY_FOREACH (record, &burst->records)
                if ((*record)->kind == WRITE_SEGMENT)
                        return true;
        return burst->records.count > SMALL_BURST_RECORDS || kv_buffer_size(burst->changes) > SMALL_BURST_SIZE;
}

static void finish_burst(struct job *job) {
        struct cache *cache = CONTAINER_OF(job, struct cache, burst_job.job);
        int result = cache->burst_job.result;

        cache_end_job(cache, &cache->burst_job);
        if (cache_is_damaged(cache))
                cache_handle_damage(cache);
        if (result != -EUCLEAN)
                cache_note_result(cache, result < 0 ? result : cache->burst.hindrance);
        if (cache->burst.moving)
                cache_reader_close_packs(cache->reader);
        cache->index_is_swollen |= is_large(&cache->burst);
        if (cache->index_is_swollen)
                timer_start(&cache->reopening, REOPENING_DELAY);
        cache->log_has_gap |= result < 0;
        if (result >= 0) {
                cache_reader_note_recovery(cache->reader);
                cache->room = cache->burst.room;
                cache->crowded = cache->burst.crowded;
        }

        /* Unless the view was cleared meanwhile, and has left the changes to us. */
        if (cache->view.frozen)
                move_past_burst(cache);
        else
                kv_buffer_free(cache->burst_changes);
        cache->burst_changes = NULL;
        release_burst(cache);

        cache_resume_reads(cache);
        if (!timer_is_running(&cache->refusal))
                cache_end_request(cache, result);
}

static void on_refusal(void *context) {
        cache_end_request(context, -ETIMEDOUT);
}

void cache_write(struct device *device, struct write_burst *request) {
        struct cache *cache = cache_of(device);

        cache->request = request;
        if (cache->writer_hangs || cache->burst_job.running) {
                cache->log_has_gap = true;
                timer_start(&cache->refusal, 0);
                return;
        }

        cache->burst_changes = cache_view_freeze(&cache->view);
        cache->burst_charter = TAKE(cache->next_charter);
        cache->burst = (struct cache_burst){ .changes = cache->burst_changes,
                                             .follows_gap = cache->log_has_gap,
                                             .charter = cache->burst_charter };
        cache->log_has_gap = false;
        /* Its own references, as the request may be ended while the writer hangs. */
        for (size_t i = 0; i < request->count; i++)
                ARRAY_APPEND(&cache->burst.records, write_record_ref(request->records[i]));
        cache_submit(cache, &cache->burst_job);
}

void cache_writes_init(struct cache *cache) {
        cache->burst_job.job = (struct job){ .run = run_burst, .done = finish_burst };
        cache->rebuild_job.job = (struct job){ .run = run_rebuild, .done = finish_rebuild };
        timer_init(&cache->damage_timer, cache->loop, cache_handle_damage, cache);
        timer_init(&cache->watchdog, cache->loop, on_watchdog, cache);
        timer_init(&cache->refusal, cache->loop, on_refusal, cache);
        timer_init(&cache->rebuild_retry, cache->loop, retry_rebuild, cache);
        timer_init(&cache->reopening, cache->loop, reopen_index, cache);
}
