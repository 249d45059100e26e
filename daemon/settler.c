#include "daemon/settler.h"

#include <errno.h>

struct settler {
        struct journal *journal;
        struct device_set *devices;
        void (*progressed)(void *context);
        void *context;
        bool stopped;
        unsigned waiting; /* settlements and hand-overs */

        uint64_t settled;
        uint64_t being_marked; /* what was settled when the sync that is awaited began */
        uint64_t in_marks;     /* and how much of that the marks say */
        struct waiter marked;
};

/* Both wait in the local cache's queue, which wakes them even when it is freed. */
struct settlement {
        struct waiter waiter;
        struct settler *settler;
        uint64_t sequence, commit;
};

struct hand_over {
        struct waiter waiter;
        struct settler *settler;
        uint64_t segment;
};

static void end_wait(struct settler *settler) {
        settler->waiting--;
        if (!settler->stopped)
                settler->progressed(settler->context);
}

static void on_handed_over(struct waiter *waiter, int result) {
        struct hand_over *hand_over = CONTAINER_OF(waiter, struct hand_over, waiter);

        /* One that stays is passed again with the next settlement, edit or sync. */
        if (result != -ECANCELED)
                (void) segments_drop(journal_segments(hand_over->settler->journal), hand_over->segment);
        end_wait(hand_over->settler);
        free(hand_over);
}

static void on_marked(struct waiter *waiter, int result) {
        struct settler *settler = CONTAINER_OF(waiter, struct settler, marked);
        struct write_queue *queue = device_set_local_queue(settler->devices);
        struct segment *segment;

        while ((segment = journal_finished_segment(settler->journal, settler->being_marked)) &&
               journal_release_segment(settler->journal, segment, result < 0 ? 0 : settler->in_marks) >= 0) {
                CLEANUP(write_record_unref)
                struct write_record *record =
                        write_record_of_segment(&settler->devices->budget, segment_path_of(segment->number).text);
                struct hand_over *hand_over = NEW(struct hand_over);

                *hand_over = (struct hand_over){ { on_handed_over }, settler, segment->number };
                settler->waiting++;
                write_queue_append(queue, record);
                write_queue_await(queue, &hand_over->waiter);
        }
        write_queue_flush(queue);
        if (segment)
                settler->progressed(settler->context);
        else
                settler_pass_segments(settler);
}

void settler_pass_segments(struct settler *settler) {
        if (settler->stopped || settler->marked.list || !journal_finished_segment(settler->journal, settler->settled))
                return;

        settler->being_marked = settler->settled;
        settler->in_marks = journal_mark_settled(settler->journal);

        int r = journal_sync(settler->journal, &settler->marked);
        if (r <= 0)
                on_marked(&settler->marked, r);
}

/* Also if the cache has failed: the server has it all, and a journal that waited for a full disk would keep it full. */
static void on_cache_written(struct waiter *waiter, int result) {
        struct settlement *settlement = CONTAINER_OF(waiter, struct settlement, waiter);
        struct settler *settler = settlement->settler;

        if (result != -ECANCELED && settlement->sequence > settler->settled) {
                settler->settled = settlement->sequence;
                journal_settle(settler->journal, settlement->sequence, settlement->commit);
                settler_pass_segments(settler);
        }
        free(settlement);
        end_wait(settler);
}

void settler_note_retired(struct settler *settler) {
        struct write_queue *queue = device_set_local_queue(settler->devices);
        struct settlement *settlement = NEW(struct settlement);
        uint64_t sequence = journal_retired_sequence(settler->journal);

        *settlement = (struct settlement){
                { on_cache_written }, settler, sequence, journal_retired_commit(settler->journal)
        };
        settler->waiting++;
        if (!write_queue_await(queue, &settlement->waiter)) {
                on_cache_written(&settlement->waiter, 0);
                return;
        }
        journal_mark_retired(settler->journal);
        if (journal_finished_segment(settler->journal, sequence))
                write_queue_flush(queue);
}

bool settler_is_idle(const struct settler *settler) {
        return settler->waiting == 0 && !settler->marked.list;
}

struct settler *settler_new(struct journal *journal, struct device_set *devices, void (*progressed)(void *context),
                            void *context) {
        struct settler *settler = NEW(struct settler);
        *settler = (struct settler){ journal,
                                     devices,
                                     progressed,
                                     context,
                                     .settled = journal_settled_sequence(journal),
                                     .marked = { on_marked } };
        return settler;
}

void settler_stop(struct settler *settler) {
        settler->stopped = true;
        waiter_cancel(&settler->marked);
}

void settler_free(struct settler *settler) {
        free(settler);
}
