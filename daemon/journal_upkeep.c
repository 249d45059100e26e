#include "daemon/journal_upkeep.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/overlay_checkpoint.h"
#include "devices/remote.h"

#define PAUSE_BEFORE_SYNC (5 * SECOND)
#define PAUSE_BEFORE_SEAL MINUTE
/* What an open may have to read beyond the checkpoint. */
#define SEGMENTS_PER_CHECKPOINT 4
/* A disk that damages store after store is left alone. */
#define DAMAGED_STORES_MAX 3
#define REBUILD_DELAY_MIN SECOND
#define REBUILD_DELAY_MAX MINUTE

struct journal_upkeep {
        struct loop *loop;
        struct view *view;
        struct timer pause, review;
        usec_t last_change;
        uint64_t synced_segment, checkpoint_segment;
        struct waiter cache_written, journal_synced;

        void (*rebuilt)(void *context);
        void *context;
        unsigned damaged_stores;
        usec_t no_rebuild_before;
        usec_t rebuild_delay; /* 0 unless the last rebuild has failed */
        struct timer rebuild_timer;
};

int journal_upkeep_open(struct view *view, struct journal_options options) {
        CLEANUP(payload_unref) struct payload *checkpoint = overlay_load(view->overlay);

        if (checkpoint) {
                options.checkpoint = payload_bytes(checkpoint);
                int r = journal_open(&options, &view->journal);
                if (r != -ESTALE)
                        return r;
                overlay_clear(view->overlay);
                options.checkpoint = (struct bytes){ 0 };
        }
        return journal_open(&options, &view->journal);
}

static uint64_t newest_segment(struct journal_upkeep *upkeep) {
        return journal_data_position(upkeep->view->journal, 0).segment;
}

static bool has_unretired_work(struct journal *journal) {
        return journal_retired_sequence(journal) < journal_newest_sequence(journal);
}

static bool checkpoint_is_due(struct journal_upkeep *upkeep) {
        struct view *view = upkeep->view;
        const struct spill_map *map = overlay_map(view->overlay);
        const struct journal_transaction *oldest = journal_oldest(view->journal);

        if (upkeep->cache_written.list || upkeep->journal_synced.list || spill_map_is_frozen(map) ||
            overlay_failure(view->overlay) < 0 || !has_unretired_work(view->journal))
                return false;
        return spill_map_wants_saving(map) ||
               (oldest &&
                newest_segment(upkeep) >= MAX(oldest->segment, upkeep->checkpoint_segment) + SEGMENTS_PER_CHECKPOINT);
}

static void on_journal_synced(struct waiter *waiter, int result) {
        struct spill_map *map = overlay_map(CONTAINER_OF(waiter, struct journal_upkeep, journal_synced)->view->overlay);

        if (result < 0)
                spill_map_thaw(map);
        else
                spill_map_save(map);
}

/* What was retired has been settled by now, so the sync also covers the mark that says so. */
static void on_cache_written(struct waiter *waiter, int result) {
        struct journal_upkeep *upkeep = CONTAINER_OF(waiter, struct journal_upkeep, cache_written);

        result = journal_sync(upkeep->view->journal, &upkeep->journal_synced);
        if (result <= 0)
                on_journal_synced(&upkeep->journal_synced, result);
}

/* It is saved only once the journal is synced up to it, and the cache shows on disk what it no longer holds. */
static void start_checkpoint(struct journal_upkeep *upkeep) {
        SCOPED(writer_release) struct writer checkpoint = { 0 };
        struct view *view = upkeep->view;
        struct write_queue *cache = device_set_local_queue(view->devices);

        upkeep->checkpoint_segment = newest_segment(upkeep);
        if (journal_checkpoint(view->journal, &checkpoint) < 0)
                return;
        overlay_freeze(view->overlay, writer_bytes(&checkpoint));

        if (journal_settled_sequence(view->journal) < journal_retired_sequence(view->journal) &&
            write_queue_await(cache, &upkeep->cache_written))
                write_queue_flush(cache);
        else
                on_cache_written(&upkeep->cache_written, 0);
}

bool journal_upkeep_owes_rebuild(const struct journal_upkeep *upkeep) {
        int failure = overlay_failure(upkeep->view->overlay);

        return failure < 0 && (failure != -EUCLEAN || upkeep->damaged_stores < DAMAGED_STORES_MAX);
}

static int rebuild(struct journal_upkeep *upkeep) {
        struct view *view = upkeep->view;
        int failure = overlay_failure(view->overlay);

        if (upkeep->rebuild_delay == 0)
                log_line(LOG_LEVEL_WARNING, failure == -EUCLEAN ? 0 : failure,
                         "the index of unsent work is damaged, and is rebuilt from the journal");
        upkeep->damaged_stores += failure == -EUCLEAN;
        waiter_cancel(&upkeep->cache_written);
        waiter_cancel(&upkeep->journal_synced);
        overlay_clear(view->overlay);

        int r = has_unretired_work(view->journal) ? journal_retell(view->journal) : 0;
        if (r < 0)
                overlay_fail(view->overlay, r);
        return r;
}

static void on_rebuild_due(void *context) {
        struct journal_upkeep *upkeep = context;

        if (!journal_upkeep_owes_rebuild(upkeep))
                return;

        int r = rebuild(upkeep);
        upkeep->no_rebuild_before = loop_now(upkeep->loop) + REBUILD_DELAY_MIN;
        if (r >= 0) {
                upkeep->rebuild_delay = 0;
                timer_stop(&upkeep->rebuild_timer);
                timer_start_within(&upkeep->review, 0);
                upkeep->rebuilt(upkeep->context);
                return;
        }

        if (upkeep->rebuild_delay == 0)
                (void) log_error(r, "cannot read the journal, so calls fail until this machine's disk works again");
        upkeep->rebuild_delay = MIN(MAX(2 * upkeep->rebuild_delay, REBUILD_DELAY_MIN), REBUILD_DELAY_MAX);
        timer_start(&upkeep->rebuild_timer, upkeep->rebuild_delay);
}

void journal_upkeep_hurry_rebuild(struct journal_upkeep *upkeep) {
        if (journal_upkeep_owes_rebuild(upkeep) && loop_now(upkeep->loop) >= upkeep->no_rebuild_before)
                on_rebuild_due(upkeep);
}

static void on_review(void *context) {
        if (checkpoint_is_due(context))
                start_checkpoint(context);
}

static void on_overlay_failed(void *context) {
        struct journal_upkeep *upkeep = context;
        usec_t now = loop_now(upkeep->loop);

        timer_start(&upkeep->rebuild_timer, MAX(upkeep->no_rebuild_before, now) - now);
}

/* While the server is reached, the uploader syncs and seals in its own time. */
static void on_pause(void *context) {
        struct journal_upkeep *upkeep = context;
        struct view *view = upkeep->view;
        usec_t pause = loop_now(upkeep->loop) - upkeep->last_change;

        if (pause < PAUSE_BEFORE_SYNC) {
                timer_start(&upkeep->pause, PAUSE_BEFORE_SYNC - pause);
                return;
        }
        if (!has_unretired_work(view->journal)) {
                overlay_shrink(view->overlay);
                return;
        }

        on_review(upkeep);
        if (!remote_is_connected(device_set_server(view->devices))) {
                if (pause >= PAUSE_BEFORE_SEAL)
                        (void) journal_seal(view->journal);
                (void) journal_sync(view->journal, NULL);
        }
        if (pause < PAUSE_BEFORE_SEAL && journal_has_open_transaction(view->journal))
                timer_start(&upkeep->pause, PAUSE_BEFORE_SEAL - pause);
}

void journal_upkeep_note_change(struct journal_upkeep *upkeep) {
        upkeep->last_change = loop_now(upkeep->loop);
        timer_start_within(&upkeep->pause, PAUSE_BEFORE_SYNC);

        /* A segment stays open until it is synced. */
        if (newest_segment(upkeep) > upkeep->synced_segment + 1) {
                upkeep->synced_segment = newest_segment(upkeep);
                (void) journal_sync(upkeep->view->journal, NULL);
        }
        if (checkpoint_is_due(upkeep))
                timer_start_within(&upkeep->review, 0);
}

struct journal_upkeep *journal_upkeep_new(struct loop *loop, struct view *view, void (*rebuilt)(void *context),
                                          void *context) {
        struct journal_upkeep *upkeep = NEW(struct journal_upkeep);

        *upkeep = (struct journal_upkeep){ loop,
                                           view,
                                           .cache_written = { on_cache_written },
                                           .journal_synced = { on_journal_synced },
                                           .rebuilt = rebuilt,
                                           .context = context };
        upkeep->synced_segment = newest_segment(upkeep);
        upkeep->checkpoint_segment = journal_replay_start(view->journal);
        timer_init(&upkeep->pause, loop, on_pause, upkeep);
        timer_init(&upkeep->review, loop, on_review, upkeep);
        timer_init(&upkeep->rebuild_timer, loop, on_rebuild_due, upkeep);
        overlay_watch(view->overlay, on_overlay_failed, upkeep);
        if (overlay_failure(view->overlay) < 0)
                on_overlay_failed(upkeep);
        if (has_unretired_work(view->journal))
                journal_upkeep_note_change(upkeep);
        return upkeep;
}

void journal_upkeep_free(struct journal_upkeep *upkeep) {
        overlay_watch(upkeep->view->overlay, NULL, NULL);
        waiter_cancel(&upkeep->cache_written);
        waiter_cancel(&upkeep->journal_synced);
        timer_stop(&upkeep->pause);
        timer_stop(&upkeep->review);
        timer_stop(&upkeep->rebuild_timer);
        free(upkeep);
}
