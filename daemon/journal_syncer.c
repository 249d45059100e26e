#include "daemon/journal_syncer.h"

#include <errno.h>

#include "common/log.h"

struct journal_syncer {
        struct segments *segments;
        struct worker *worker;
        void (*synced)(void *context, struct journal_position position);
        void *context;

        bool running, requested, failed;
        uint64_t newest_named; /* the newest segment whose name is durable */
        struct wait_list current, next;

        /* The sync under way. */
        struct job job;
        ARRAY(struct pack *) packs;
        struct journal_position target;
        bool with_folder;
        int result;
};

static void run_sync(struct job *job) {
        struct journal_syncer *syncer = CONTAINER_OF(job, struct journal_syncer, job);

        syncer->result = 0;
        for (size_t i = 0; i < syncer->packs.count && syncer->result >= 0; i++)
                syncer->result = pack_sync(syncer->packs.items[i]);
        if (syncer->result >= 0 && syncer->with_folder)
                syncer->result = disk_sync_folder(syncer->segments->disk, JOURNAL_FOLDER);
}

/* Segments are dirtied in order, so the dirty ones are the newest. */
static struct segment *oldest_dirty(struct journal_syncer *syncer) {
        struct segment *segment, *oldest = NULL;
        TAILQ_FOREACH_REVERSE (segment, &syncer->segments->list, segment_list, link) {
                if (!segment->dirty)
                        break;
                oldest = segment;
        }
        return oldest;
}

static void start_sync(struct journal_syncer *syncer) {
        for (struct segment *segment = oldest_dirty(syncer); segment; segment = TAILQ_NEXT(segment, link)) {
                ARRAY_APPEND(&syncer->packs, pack_ref(segment->pack));
                syncer->target = (struct journal_position){ segment->number, pack_size(segment->pack) };
                segment->dirty = false;
                segment_rest(segment);
        }
        syncer->with_folder = syncer->target.segment > syncer->newest_named;
        syncer->running = true;
        syncer->requested = false;
        wait_list_move(&syncer->next, &syncer->current);
        worker_submit(syncer->worker, &syncer->job);
}

static void finish_sync(struct job *job) {
        struct journal_syncer *syncer = CONTAINER_OF(job, struct journal_syncer, job);
        int result = syncer->result;
        struct wait_list finished;

        ARRAY_FOREACH (pack, &syncer->packs)
                pack_unref(*pack);
        syncer->packs.count = 0;
        syncer->running = false;
        wait_list_init(&finished);
        wait_list_move(&syncer->current, &finished);

        if (result < 0) {
                (void) log_error(result,
                                 "cannot sync the journal, so changes are refused until the server has them all");
                syncer->failed = true;
                syncer->requested = false;
                wait_list_move(&syncer->next, &finished);
        } else {
                syncer->newest_named = syncer->target.segment;
                syncer->synced(syncer->context, syncer->target);
                if (syncer->requested)
                        start_sync(syncer);
        }
        wait_list_wake(&finished, result < 0 ? -EIO : 0);
}

struct journal_syncer *journal_syncer_new(struct loop *loop, struct segments *segments,
                                          void (*synced)(void *context, struct journal_position position),
                                          void *context) {
        struct journal_syncer *syncer = NEW(struct journal_syncer);
        *syncer = (struct journal_syncer){
                .segments = segments,
                .worker = worker_new(loop, "journal-sync"),
                .synced = synced,
                .context = context,
                .job = { .run = run_sync, .done = finish_sync },
        };
        wait_list_init(&syncer->current);
        wait_list_init(&syncer->next);
        return syncer;
}

void journal_syncer_free(struct journal_syncer *syncer) {
        worker_free(syncer->worker);
        free(syncer->packs.items);
        free(syncer);
}

int journal_syncer_request(struct journal_syncer *syncer, struct waiter *waiter) {
        if (syncer->failed)
                return -EIO;

        bool dirty = oldest_dirty(syncer);
        if (!dirty && !syncer->running)
                return 0;
        if (waiter)
                wait_list_add(dirty ? &syncer->next : &syncer->current, waiter);
        syncer->requested |= dirty;
        if (!syncer->running)
                start_sync(syncer);
        return 1;
}

bool journal_syncer_has_failed(const struct journal_syncer *syncer) {
        return syncer->failed;
}

void journal_syncer_forgive(struct journal_syncer *syncer) {
        syncer->failed = false;
}
