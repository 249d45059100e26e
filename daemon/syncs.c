#include "daemon/syncs.h"

#include <errno.h>

#include "devices/remote.h"

/* While someone waits, the server is tried more often than its back-off says. */
#define RECONNECT_INTERVAL (500 * MILLISECOND)

enum barrier_state { BARRIER_NEEDED, BARRIER_UNDER_WAY, BARRIER_PASSED };

struct sync {
        struct syncs *syncs;
        enum sync_goal goal;
        void (*done)(void *context, int result); /* NULL once called */
        void *context;

        uint64_t sequence; /* the newest transaction when it began */
        struct timer deadline;
        enum barrier_state barrier_state;
        struct remote_barrier barrier;
        size_t next_cache; /* the slot whose queue is flushed next */
        bool stock_retried, journal_flushed;
        struct waiter flushed;
        int failure;
        TAILQ_ENTRY(sync) link;
};

struct syncs {
        struct loop *loop;
        struct journal *journal;
        struct device_set *devices;
        struct uploader *uploader;
        struct announcer *announcer;
        struct keeper *keeper;
        TAILQ_HEAD(, sync) open;
        struct timer review, reconnect; /* reviews run from a timer, so that no done is called from deep inside */
};

static void finish(struct sync *sync, int result) {
        void (*done)(void *, int) = TAKE(sync->done);
        void *context = sync->context;

        TAILQ_REMOVE(&sync->syncs->open, sync, link);
        timer_stop(&sync->deadline);
        waiter_cancel(&sync->flushed);
        if (sync->barrier_state != BARRIER_UNDER_WAY)
                free(sync);
        done(context, result);
}

static void on_barrier(struct remote_barrier *barrier, int result) {
        struct sync *sync = CONTAINER_OF(barrier, struct sync, barrier);

        if (!sync->done) {
                free(sync);
                return;
        }
        sync->barrier_state = result < 0 ? BARRIER_NEEDED : BARRIER_PASSED;
        syncs_reconsider(sync->syncs);
}

static void on_flushed(struct waiter *waiter, int result) {
        (void) result; /* a disk that fails holds up nothing: the server has it all */
        syncs_reconsider(CONTAINER_OF(waiter, struct sync, flushed)->syncs);
}

static void on_deadline(void *context) {
        finish(context, -ETIMEDOUT);
}

static bool caches_are_stocked(struct sync *sync) {
        bool stocked = true;

        for (size_t slot = SLOT_LOCAL; slot < sync->syncs->devices->count; slot++) {
                const struct tenant *tenant = keeper_tenant_at(sync->syncs->keeper, slot);

                if (tenant && !sync->stock_retried)
                        stocker_retry(tenant->stocker);
                stocked &= !tenant || tenant_is_stocked(tenant);
        }
        sync->stock_retried = true;

        /* What they bring must be flushed too. */
        if (!stocked)
                sync->next_cache = SLOT_LOCAL;
        return stocked;
}

static bool flush_caches(struct sync *sync) {
        struct device_set *devices = sync->syncs->devices;

        while (!sync->flushed.list && sync->next_cache < devices->count) {
                struct attachment *cache = &devices->slots[sync->next_cache++];
                if (!cache->queue)
                        continue;
                device_set_flush(cache);
                if (!cache_condition(cache->device).hangs)
                        write_queue_await(cache->queue, &sync->flushed);
        }
        return !sync->flushed.list;
}

static bool affinity_is_met(const struct sync *sync) {
        for (size_t slot = SLOT_LOCAL; slot < sync->syncs->devices->count; slot++) {
                const struct tenant *tenant = keeper_tenant_at(sync->syncs->keeper, slot);

                if (tenant && tenant_falls_short(tenant))
                        return false;
        }
        return true;
}

/* Last, as the caches' writes settle transactions: a power cut must not bring those back over what is now known. */
static bool flush_journal(struct sync *sync) {
        if (!sync->journal_flushed)
                (void) journal_sync(sync->syncs->journal, &sync->flushed);
        sync->journal_flushed = true;
        return !sync->flushed.list;
}

/* 1 once the goal is reached, 0 until then. */
static int advance(struct sync *sync) {
        struct syncs *syncs = sync->syncs;
        struct device *server = device_set_server(syncs->devices);
        bool sent = journal_retired_sequence(syncs->journal) >= sync->sequence;

        if (sent && sync->goal == SYNC_SEND_IF_POSSIBLE)
                return 1;
        if (sent && sync->barrier_state == BARRIER_PASSED && announcer_is_idle(syncs->announcer)) {
                if (sync->goal == SYNC_EXCHANGE_IF_POSSIBLE)
                        return 1;
                if (!caches_are_stocked(sync) || !flush_caches(sync) || !flush_journal(sync))
                        return 0;
                if (affinity_is_met(sync))
                        return 1;
                /* Else the next connection starts another round. */
                if (device_set_reaches_server(syncs->devices))
                        return -ENOSPC;
        }
        if (remote_is_offline(server))
                return -ENETDOWN;
        if (sync->failure < 0)
                return sync->failure;
        if (!sent && uploader_trouble(syncs->uploader))
                return -EIO;

        if (sync->barrier_state == BARRIER_NEEDED && server->operations->is_usable(server)) {
                sync->barrier_state = BARRIER_UNDER_WAY;
                remote_barrier(server, &sync->barrier);
        }
        return 0;
}

static void on_review(void *context) {
        struct syncs *syncs = context;
        struct sync *sync;

        TAILQ_FOREACH (sync, &syncs->open, link) {
                int r = advance(sync);
                if (r != 0) {
                        /* Its done may start or cancel others, so they get a review of their own. */
                        syncs_reconsider(syncs);
                        finish(sync, MIN(r, 0));
                        return;
                }
        }
}

static void on_reconnect(void *context) {
        struct syncs *syncs = context;

        if (TAILQ_EMPTY(&syncs->open))
                return;
        remote_retry(device_set_server(syncs->devices));
        syncs_reconsider(syncs);
}

void syncs_reconsider(struct syncs *syncs) {
        if (!TAILQ_EMPTY(&syncs->open))
                timer_start_within(&syncs->review, 0);
}

void syncs_note_disconnected(struct syncs *syncs) {
        bool shut_out = remote_is_shut_out(device_set_server(syncs->devices));
        struct sync *sync;

        TAILQ_FOREACH (sync, &syncs->open, link) {
                if (shut_out || sync->goal != SYNC_EVERYTHING)
                        sync->failure = shut_out ? -EACCES : -ENETDOWN;
                timer_start_within(&syncs->reconnect, RECONNECT_INTERVAL);
        }
        syncs_reconsider(syncs);
}

void syncs_start(struct syncs *syncs, enum sync_goal goal, usec_t timeout, void (*done)(void *context, int result),
                 void *context) {
        struct sync *sync = NEW(struct sync);

        *sync = (struct sync){
                syncs,
                goal,
                done,
                context,
                .sequence = journal_newest_sequence(syncs->journal),
                .barrier_state = goal == SYNC_SEND_IF_POSSIBLE ? BARRIER_PASSED : BARRIER_NEEDED,
                .barrier = { on_barrier },
                .next_cache = SLOT_LOCAL,
                .flushed = { on_flushed },
        };
        timer_init(&sync->deadline, syncs->loop, on_deadline, sync);
        if (timeout != USEC_NEVER)
                timer_start(&sync->deadline, timeout);
        TAILQ_INSERT_TAIL(&syncs->open, sync, link);

        if (goal != SYNC_SEND_IF_POSSIBLE || journal_retired_sequence(syncs->journal) < sync->sequence)
                remote_retry(device_set_server(syncs->devices));
        uploader_hurry(syncs->uploader);
        syncs_reconsider(syncs);
}

static struct sync *find(struct syncs *syncs, const void *context) {
        struct sync *sync;
        TAILQ_FOREACH (sync, &syncs->open, link)
                if (sync->context == context)
                        return sync;
        return NULL;
}

void syncs_cancel(struct syncs *syncs, const void *context) {
        for (struct sync *sync; (sync = find(syncs, context));)
                finish(sync, -ECANCELED);
}

struct syncs *syncs_new(struct loop *loop, struct journal *journal, struct device_set *devices,
                        struct uploader *uploader, struct announcer *announcer, struct keeper *keeper) {
        struct syncs *syncs = NEW(struct syncs);
        *syncs = (struct syncs){ loop, journal, devices, uploader, announcer, keeper };
        TAILQ_INIT(&syncs->open);
        timer_init(&syncs->review, loop, on_review, syncs);
        timer_init(&syncs->reconnect, loop, on_reconnect, syncs);
        return syncs;
}

void syncs_stop(struct syncs *syncs) {
        while (!TAILQ_EMPTY(&syncs->open))
                finish(TAILQ_FIRST(&syncs->open), -ECANCELED);
        timer_stop(&syncs->review);
        timer_stop(&syncs->reconnect);
}

void syncs_free(struct syncs *syncs) {
        free(syncs);
}
