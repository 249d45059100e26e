/* What devices/cache.c, cache_open.c and cache_writes.c share. The view answers questions, the reader fetches chunks,
 * and the writer does all that changes the store. */
#pragma once

#include "devices/cache.h"
#include "devices/cache_burst.h"
#include "devices/cache_reader.h"
#include "devices/cache_view.h"

/* While the writer has one of these, the loop does not touch the store. */
struct store_job {
        struct job job;
        bool running;
        int result;
        struct kv_store *index; /* as the job left it */
};

struct cache {
        struct device device;
        struct loop *loop;
        struct cache_view view;
        struct cache_reader *reader;
        struct device_usage usage;
        uint64_t log_size;
        int64_t room; /* on its disk, as last seen */
        int write_error;
        bool crowded, detached, closing;

        void (*told)(void *context, unsigned events);
        void *observer;
        unsigned events;
        struct timer tell_timer;

        struct worker *writer; /* started by its first job */
        struct cache_store store;
        struct timer watchdog;
        uint64_t progress_seen;
        bool writer_hangs;

        struct store_job load_job;
        void (*loaded)(void *context, int result);
        void *loader;

        struct store_job burst_job;
        struct cache_burst burst;
        struct kv_buffer *burst_changes;
        struct write_burst *request; /* may be ended before its job, and may have none */
        struct timer refusal;
        bool log_has_gap;
        int64_t logged_epoch; /* one of which the view has all that a replay of the log would give; or -1 */
        struct charter *next_charter, *burst_charter; /* or NULL */
        ARRAY(struct chunk_read *) held_reads;        /* of chunks that the burst may be moving */

        bool index_is_swollen;
        struct timer reopening;

        /* Runs from when damage is seen until the view is cleared. That must wait, as callers hold values from it. */
        struct timer damage_timer;
        struct store_job rebuild_job; /* no snapshot may be taken while it runs */
        struct timer rebuild_retry;
        unsigned rebuild_retries; /* since the last rebuild that succeeded */
};

static inline struct cache *cache_of(const struct device *device) {
        return CONTAINER_OF(device, struct cache, device);
}

static inline bool cache_is_damaged(const struct cache *cache) {
        return timer_is_running(&cache->damage_timer);
}

/* In devices/cache.c */

/* The caller fills in the store's place and index path. */
struct cache *cache_new(struct loop *loop, const struct charter *charter);
void cache_tell(struct cache *cache, enum cache_event event);
/* Tries the reads again that waited for a burst. */
void cache_resume_reads(struct cache *cache);

/* In devices/cache_writes.c */

void cache_writes_init(struct cache *cache);
void cache_submit(struct cache *cache, struct store_job *job);
/* First in each done. */
void cache_end_job(struct cache *cache, struct store_job *job);
void cache_write(struct device *device, struct write_burst *request);
void cache_end_request(struct cache *cache, int result);
void cache_note_result(struct cache *cache, int result);
/* Moves the view to the index's latest state. */
int cache_follow(struct cache *cache, struct kv_store *index);
void cache_note_damage(struct cache *cache, int error);
/* Carries on empty, while the writer makes a new index. The context is the cache. */
void cache_handle_damage(void *context);
