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
#define REBUILDS_MAX 3

struct journal_upkeep {
        struct loop *loop;
        struct view *view;
        struct timer pause, review;
        usec_t last_change;
        uint64_t synced_segment, checkpoint_segment;
        struct waiter cache_written, journal_synced;
        unsigned rebuilds;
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

static void rebuild(struct journal_upkeep *upkeep) {
        struct view *view = upkeep->view;

        log_warning("the index of unsent work is damaged, and is rebuilt from the journal");
        waiter_cancel(&upkeep->cache_written);
        waiter_cancel(&upkeep->journal_synced);
        overlay_clear(view->overlay);

        int r = journal_retell(view->journal);
        if (r < 0)
                overlay_fail(view->overlay, r);
}

static void on_review(void *context) {
        struct journal_upkeep *upkeep = context;

        if (overlay_failure(upkeep->view->overlay) == -EUCLEAN && upkeep->rebuilds++ < REBUILDS_MAX)
                rebuild(upkeep);
        if (checkpoint_is_due(upkeep))
                start_checkpoint(upkeep);
}

static void on_overlay_damaged(void *context) {
        timer_start_within(&((struct journal_upkeep *) context)->review, 0);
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

struct journal_upkeep *journal_upkeep_new(struct loop *loop, struct view *view) {
        struct journal_upkeep *upkeep = NEW(struct journal_upkeep);

        *upkeep = (struct journal_upkeep){ loop, view, .cache_written = { on_cache_written },
                                           .journal_synced = { on_journal_synced } };
        upkeep->synced_segment = newest_segment(upkeep);
        upkeep->checkpoint_segment = journal_replay_start(view->journal);
        timer_init(&upkeep->pause, loop, on_pause, upkeep);
        timer_init(&upkeep->review, loop, on_review, upkeep);
        overlay_watch(view->overlay, on_overlay_damaged, upkeep);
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
        free(upkeep);
}
