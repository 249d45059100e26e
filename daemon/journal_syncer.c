#include "daemon/journal_syncer.h"

#include <errno.h>

#include "common/log.h"

#define REWRITE_BLOCK_SIZE (256 * KIB)

/* A segment's part in a sync. */
struct synced_part {
        uint64_t segment;
        struct pack *pack;
        uint32_t rewrite_from, end;
};

struct journal_syncer {
        struct segments *segments;
        struct worker *worker;
        void (*synced)(void *context, struct journal_position position);
        void *context;

        bool running, requested, failed;
        bool doubtful; /* the kernel may take what follows durable for written, though it is not */
        struct journal_position durable;
        uint64_t newest_named; /* the newest segment whose name is durable */
        struct wait_list current, next;

        /* The sync under way. */
        struct job job;
        ARRAY(struct synced_part) parts;
        struct journal_position target;
        bool with_folder, met_damage;
        int result;
};

static int note_damage(void *context, const struct pack_record *record) {
        ((struct journal_syncer *) context)->met_damage |= record->damaged;
        return 0;
}

/* A kernel that could not write a page calls it clean, so no later sync writes it; and may drop it, so it is checked.
 */
static int rewrite(struct journal_syncer *syncer, const struct synced_part *part) {
        CLEANUP(file_close) struct file *file = NULL;
        CLEANUP(free) uint8_t *block = memory_allocate(REWRITE_BLOCK_SIZE);

        int r = disk_open(syncer->segments->disk, segment_path_of(part->segment).text, FILE_UPDATE, &file);
        /* It has passed to the cache, so the server has all of it. */
        if (r == -ENOENT)
                return 0;

        for (uint64_t offset = part->rewrite_from; r >= 0 && offset < part->end; offset += REWRITE_BLOCK_SIZE) {
                size_t size = MIN(part->end - offset, REWRITE_BLOCK_SIZE);

                r = file_read(file, offset, block, size);
                if (r >= 0)
                        r = file_write(file, offset, &(struct bytes){ block, size }, 1);
        }
        if (r < 0)
                return r;
        return pack_scan(part->pack, MAX(part->rewrite_from, PACK_HEADER_SIZE), part->end,
                         PACK_TYPE_BIT(PACK_JOURNAL) | PACK_TYPE_BIT(PACK_DATA), note_damage, syncer);
}

static void run_sync(struct job *job) {
        struct journal_syncer *syncer = CONTAINER_OF(job, struct journal_syncer, job);
        int r = 0;

        syncer->met_damage = false;
        for (size_t i = 0; r >= 0 && i < syncer->parts.count; i++) {
                const struct synced_part *part = &syncer->parts.items[i];

                if (part->rewrite_from < part->end)
                        r = rewrite(syncer, part);
                if (r >= 0)
                        r = pack_sync(part->pack);
        }
        if (r >= 0 && syncer->with_folder)
                r = disk_sync_folder(syncer->segments->disk, JOURNAL_FOLDER);
        syncer->result = r;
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

static struct synced_part part_of(const struct journal_syncer *syncer, const struct segment *segment) {
        uint32_t end = pack_size(segment->pack);
        struct synced_part part = { segment->number, pack_ref(segment->pack), end, end };

        if (syncer->doubtful && segment->number >= syncer->durable.segment)
                part.rewrite_from = segment->number == syncer->durable.segment ? syncer->durable.offset : 0;
        return part;
}

static void start_sync(struct journal_syncer *syncer) {
        for (struct segment *segment = oldest_dirty(syncer); segment; segment = TAILQ_NEXT(segment, link)) {
                ARRAY_APPEND(&syncer->parts, part_of(syncer, segment));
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

/* The next sync covers it all again. */
static void note_failure(struct journal_syncer *syncer) {
        if (!syncer->failed)
                (void) log_error(syncer->result, "cannot sync the journal, so changes are refused until that succeeds");
        syncer->failed = syncer->doubtful = true;
        syncer->requested = false;

        ARRAY_FOREACH (part, &syncer->parts) {
                struct segment *segment = segments_find(syncer->segments, part->segment);

                if (!segment)
                        continue;
                segment->pack = segment->pack ?: pack_ref(part->pack);
                segment->dirty = true;
        }
}

static void finish_sync(struct job *job) {
        struct journal_syncer *syncer = CONTAINER_OF(job, struct journal_syncer, job);
        bool succeeded = syncer->result >= 0, lost_writes = syncer->failed && syncer->met_damage;
        struct wait_list finished;

        if (!succeeded)
                note_failure(syncer);
        ARRAY_FOREACH (part, &syncer->parts)
                pack_unref(part->pack);
        syncer->parts.count = 0;
        syncer->running = false;
        wait_list_init(&finished);
        wait_list_move(&syncer->current, &finished);
        if (!succeeded || lost_writes)
                wait_list_move(&syncer->next, &finished);

        if (succeeded) {
                syncer->failed = syncer->doubtful = false;
                syncer->durable = syncer->target;
                syncer->newest_named = syncer->target.segment;
                syncer->synced(syncer->context, syncer->target);
                if (syncer->requested)
                        start_sync(syncer);
        }
        wait_list_wake(&finished, succeeded && !lost_writes ? 0 : -EIO);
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
        free(syncer->parts.items);
        free(syncer);
}

int journal_syncer_request(struct journal_syncer *syncer, struct waiter *waiter) {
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

void journal_syncer_start_from(struct journal_syncer *syncer, struct journal_position durable, bool doubtful) {
        syncer->durable = durable;
        syncer->doubtful = doubtful;
        syncer->failed = false;
}
