#include "daemon/uploader.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/transaction_builder.h"
#include "devices/remote.h"

#define RETRY_DELAY_MIN SECOND
#define RETRY_DELAY_MAX MINUTE
#define TRANSACTIONS_IN_FLIGHT_MAX 64
/* A pause of this part of the delay is a quiet moment: a save is probably complete. */
#define QUIET_DIVISOR 4

/* Each burst wakes the radio and the disk. */
#define DELAY_ON_BATTERY (30 * SECOND)

#define SUPPLIES_MAX 3

/* Saving less is not worth a round trip. */
#define FAMILIAR_SIZE_MIN (4 * KIB)
/* With more chunks, a transaction is likely to be large, and the server is then asked anyway. */
#define FAMILIAR_CHECKS_MAX 256

#define LOST_COPY_CAUSE                                                                                                \
        "was copied from data that the server no longer keeps and this machine holds only in part; the rest gives an " \
        "I/O error until it is written again"

enum build_state { BUILD_IDLE, BUILD_RUNNING, BUILD_READY };

struct build {
        enum build_state state;
        struct job job;
        struct transaction_source source;
        struct built_transaction built;
        bool familiar;
        int result;
};

/* How a transaction that the server has refused is sent next. */
struct remedy {
        struct version transaction;
        bool as_first, as_salvaged, by_courier;
        struct payload *missing_bases; /* to be supplied before; or NULL */
        unsigned supplies;
};

struct uploader {
        struct uploader_options options;
        struct worker *builder;
        bool stopped;

        struct timer seal_timer;
        usec_t first_change, last_change;
        bool seal_due;

        struct build build;
        struct waiter journal_synced;
        uint64_t queued_sequence; /* the newest in the server's queue; 0 to start from the oldest that it lacks */
        unsigned in_flight;
        bool rewinding; /* one has failed, so all behind it will */

        struct remedy remedy;
        struct base_supply *supply;
        struct courier *courier;
        uint64_t seen, seen_sequence; /* the cursor when that transaction began, with none before it unretired */
        uint64_t
                maybe_sent; /* the newest transaction that an earlier connection, or an earlier run, may have carried */

        const char *trouble;
        struct timer retry_timer;
        usec_t retry_delay;
};

static void pump(struct uploader *uploader);

static const char *trouble_of(enum verdict verdict) {
        switch (verdict) {
        case VERDICT_NO_SPACE:
                return "the server's disk is full; the work waits here until there is room";
        case VERDICT_READ_ONLY:
                return "this client is read-only; the work waits here, copy it out of the folder to keep it";
        case VERDICT_MISSING_CHUNKS:
                return "the server lacks data that it was sent; check its log and its disk";
        case VERDICT_INVALID:
                return "the server finds the next change invalid; the work is kept here, see the server's log";
        default:
                return "the server could not store the next change; check its log and its disk";
        }
}

static void back_off(struct uploader *uploader, const char *trouble) {
        if (trouble != uploader->trouble)
                log_warning("%s", trouble);
        uploader->trouble = trouble;
        uploader->retry_delay = MIN(MAX(2 * uploader->retry_delay, RETRY_DELAY_MIN), RETRY_DELAY_MAX);
        timer_start(&uploader->retry_timer, uploader->retry_delay);
}

static struct journal_transaction *next_to_queue(struct uploader *uploader) {
        struct journal_transaction *transaction = journal_oldest(uploader->options.journal);
        while (transaction && (transaction->commit != 0 || transaction->sequence <= uploader->queued_sequence))
                transaction = TAILQ_NEXT(transaction, link);
        return transaction;
}

static void run_build(struct job *job) {
        struct uploader *uploader = CONTAINER_OF(job, struct uploader, build.job);
        struct build *build = &uploader->build;

        build->result = transaction_build(&build->source, &uploader->options.keys, &build->built);
}

static void drop_build(struct build *build) {
        built_transaction_release(&build->built);
        build->state = BUILD_IDLE;
}

static void fail_locally(struct uploader *uploader, const char *trouble) {
        if (uploader->build.state != BUILD_RUNNING)
                drop_build(&uploader->build);
        back_off(uploader, trouble);
        uploader->options.answered(uploader->options.context);
}

static void fail_build(struct uploader *uploader) {
        drop_build(&uploader->build);
        fail_locally(uploader, "cannot read the journal; check this machine's disk");
}

/* What is in a cache, or has been cut from an earlier transaction, has been to the server. */
static bool has_familiar_chunks(const struct uploader *uploader, const struct built_transaction *built) {
        struct segments *segments = journal_segments(uploader->options.journal);
        size_t size = 0;

        for (size_t i = 0; i < MIN(built->chunks.count, FAMILIAR_CHECKS_MAX) && size < FAMILIAR_SIZE_MIN; i++) {
                const struct gathered_chunk *chunk = &built->chunks.items[i];

                if (segments_hold_chunk(segments, &chunk->id) ||
                    device_set_holders(uploader->options.devices, &chunk->id) != 0)
                        size += payload_bytes(chunk->data).size;
        }
        return size >= FAMILIAR_SIZE_MIN;
}

static void finish_build(struct job *job) {
        struct uploader *uploader = CONTAINER_OF(job, struct uploader, build.job);
        struct build *build = &uploader->build;

        transaction_source_release(&build->source);
        if (uploader->stopped)
                return;
        if (build->result < 0) {
                fail_build(uploader);
                return;
        }

        ARRAY_FOREACH (loss, &build->built.losses.list)
                damage_report_add_loss(uploader->options.damage, loss);
        if (build->built.salvaged)
                journal_mark_salvaged(uploader->options.journal, build->source.transaction.sequence);

        build->familiar = has_familiar_chunks(uploader, &build->built);
        /* Without this the cache misses these chunks, and fetches them if they are read. */
        (void) segments_add_chunks(journal_segments(uploader->options.journal), build->source.transaction.segment,
                                   build->built.chunks.items, build->built.chunks.count);
        build->state = BUILD_READY;
        pump(uploader);
}

static void start_build(struct uploader *uploader, const struct journal_transaction *transaction) {
        struct journal *journal = uploader->options.journal;
        struct build *build = &uploader->build;

        if (transaction_source_open(journal, transaction, &build->source) < 0) {
                fail_build(uploader);
                return;
        }
        build->state = BUILD_RUNNING;
        worker_submit(uploader->builder, &build->job);
        if (!journal_is_synced(journal, transaction))
                (void) journal_sync(journal, NULL);
}

static void queue_record(struct write_queue *queue, struct write_record *record) {
        write_queue_append(queue, record);
        write_record_unref(record);
}

/* NULL unless the server has refused the transaction that was built. */
static struct remedy *remedy_for_build(struct uploader *uploader) {
        return version_equal(uploader->remedy.transaction, uploader->build.source.transaction.id) ? &uploader->remedy
                                                                                                  : NULL;
}

/* It borrows from the build. */
static struct transaction transaction_of_build(struct uploader *uploader) {
        const struct build *build = &uploader->build;
        const struct journal_transaction *source = &build->source.transaction;
        const struct remedy *remedy = remedy_for_build(uploader);

        return (struct transaction){ source->id,
                                     remedy && remedy->as_first ? VERSION_NONE : source->predecessor,
                                     source->time,
                                     writer_bytes(&build->built.changes),
                                     source->salvaged || build->built.salvaged || (remedy && remedy->as_salvaged),
                                     .seen = uploader->seen,
                                     .novel = source->sequence > uploader->maybe_sent };
}

static void queue_build(struct uploader *uploader) {
        struct device_set *devices = uploader->options.devices;
        struct write_queue *queue = devices->slots[SLOT_SERVER].queue;
        const struct build *build = &uploader->build;
        struct transaction transaction = transaction_of_build(uploader);

        ARRAY_FOREACH (chunk, &build->built.chunks) {
                struct write_record *record = write_record_of_chunk(&devices->budget, &chunk->id, chunk->data);

                /* The cache in the home gets it with the journal's segment. */
                if (devices->count > SLOT_LOCAL + 1)
                        (void) device_set_fill(devices, record, 1U << SLOT_LOCAL, OBJECT_NONE, 0);
                queue_record(queue, record);
        }
        device_set_note_upload(devices, build->source.transaction.data_size + build->built.changes.size);

        struct write_record *last = write_record_of_transaction(&devices->budget, &transaction);
        last->familiar = build->familiar;
        queue_record(queue, last);
        write_queue_flush(queue);

        uploader->queued_sequence = build->source.transaction.sequence;
        uploader->in_flight++;
        drop_build(&uploader->build);
        device_set_relieve(devices);
}

/* If a power cut left only a part of a transaction that the server has, that part would be applied a second time. If it
 * left nothing, the work would vanish here, and return to collide with what was done meanwhile. */
static bool await_journal(struct uploader *uploader) {
        struct journal *journal = uploader->options.journal;

        if (journal_is_synced(journal, &uploader->build.source.transaction))
                return false;
        return uploader->journal_synced.list || journal_sync(journal, &uploader->journal_synced) > 0;
}

/* The build waits meanwhile. */
static bool supply_bases(struct uploader *uploader) {
        const struct build *build = &uploader->build;
        struct remedy *remedy = remedy_for_build(uploader);

        if (!remedy || !remedy->missing_bases)
                return false;

        CLEANUP(payload_unref) struct payload *objects = TAKE(remedy->missing_bases);
        base_supply_start(uploader->supply, build->source.transaction.sequence, writer_bytes(&build->built.changes),
                          payload_bytes(objects));
        return true;
}

static void on_supplied(void *context, enum verdict verdict) {
        struct uploader *uploader = context;

        if (verdict != VERDICT_OK) {
                uploader->remedy.supplies = 0;
                back_off(uploader, trouble_of(verdict));
                uploader->options.answered(uploader->options.context);
        }
        pump(uploader);
}

/* Nothing follows it until the courier is done. */
static bool hand_to_courier(struct uploader *uploader) {
        const struct remedy *remedy = remedy_for_build(uploader);

        if (!remedy || !remedy->by_courier)
                return false;

        struct transaction transaction = transaction_of_build(uploader);
        ARRAY_FOREACH (chunk, &uploader->build.built.chunks)
                courier_carry(uploader->courier, &chunk->id, chunk->data);
        courier_send(uploader->courier, &transaction);
        drop_build(&uploader->build);
        return true;
}

static void on_chunk_lost(void *context, struct object_id file) {
        const struct uploader *uploader = context;

        damage_report_add(uploader->options.damage, &(struct damage){ file, .cause = LOST_COPY_CAUSE });
}

static void pump(struct uploader *uploader) {
        struct build *build = &uploader->build;
        struct device_set *devices = uploader->options.devices;

        if (uploader->stopped || build->state == BUILD_RUNNING || base_supply_is_busy(uploader->supply) ||
            courier_is_busy(uploader->courier))
                return;
        if (uploader->rewinding || timer_is_running(&uploader->retry_timer) || !device_set_reaches_server(devices)) {
                drop_build(build);
                return;
        }

        const struct journal_transaction *next = next_to_queue(uploader);
        if (build->state == BUILD_READY && next && next->sequence == build->source.transaction.sequence) {
                if (await_journal(uploader) || supply_bases(uploader) || hand_to_courier(uploader))
                        return;
                queue_build(uploader);
                next = TAILQ_NEXT(next, link);
        }
        drop_build(build);
        if (uploader->in_flight >= TRANSACTIONS_IN_FLIGHT_MAX)
                return;

        /* Only now, as until it can be sent it may as well stay open, and more may cancel out. */
        if (!next && uploader->seal_due) {
                int r = journal_seal(uploader->options.journal);

                /* A seal holds even if the overlay has failed to hear of it. */
                if (r < 0 && journal_has_open_transaction(uploader->options.journal)) {
                        fail_locally(uploader,
                                     r == -ENOSPC || r == -EDQUOT
                                             ? "cannot write the journal; free some space on this machine's disk"
                                             : "cannot write the journal; check this machine's disk");
                        return;
                }
                uploader->seal_due = false;
                next = next_to_queue(uploader);
        }
        if (next && (uploader->in_flight == 0 || device_set_has_room(devices, next->data_size)))
                start_build(uploader, next);
}

static void on_journal_synced(struct waiter *waiter, int result) {
        struct uploader *uploader = CONTAINER_OF(waiter, struct uploader, journal_synced);

        if (result < 0)
                fail_locally(uploader, "cannot sync the journal; check this machine's disk");
        else
                pump(uploader);
}

static void on_retry(void *context) {
        pump(context);
}

usec_t uploader_delay(const struct uploader *uploader) {
        return MAX(uploader->options.delay, uploader->options.devices->power.on_battery ? DELAY_ON_BATTERY : 0);
}

/* On battery no quiet moment cuts the delay short. */
static usec_t quiet_time(const struct uploader *uploader) {
        return uploader_delay(uploader) / (uploader->options.devices->power.on_battery ? 1 : QUIET_DIVISOR);
}

static void on_seal_timer(void *context) {
        struct uploader *uploader = context;
        usec_t now = loop_now(uploader->options.loop);
        usec_t due =
                MIN(uploader->first_change + uploader_delay(uploader), uploader->last_change + quiet_time(uploader));

        if (due > now) {
                timer_start(&uploader->seal_timer, due - now);
                return;
        }
        uploader->seal_due = true;
        pump(uploader);
}

static uint64_t oldest_shown_commit(const struct uploader *uploader) {
        return sources_oldest_commit(&uploader->options.devices->sources);
}

void uploader_note_sources(struct uploader *uploader) {
        uploader->seen = MIN(uploader->seen, oldest_shown_commit(uploader));
}

void uploader_set_delay(struct uploader *uploader, usec_t delay) {
        uploader->options.delay = delay;
        if (timer_is_running(&uploader->seal_timer))
                timer_start(&uploader->seal_timer, 0);
}

void uploader_note_change(struct uploader *uploader) {
        uint64_t sequence = journal_newest_sequence(uploader->options.journal);

        if (!journal_oldest(uploader->options.journal) && sequence != uploader->seen_sequence) {
                uploader->seen = oldest_shown_commit(uploader);
                uploader->seen_sequence = sequence;
        }
        uploader->last_change = loop_now(uploader->options.loop);
        if (!uploader->seal_due && !timer_is_running(&uploader->seal_timer)) {
                uploader->first_change = uploader->last_change;
                timer_start(&uploader->seal_timer, quiet_time(uploader));
                /* The journal is synced before anything is sent. */
                gauge_expect_write(uploader->options.devices->slots[SLOT_LOCAL].gauge,
                                   uploader->first_change + uploader_delay(uploader));
        }
        pump(uploader);
}

void uploader_note_connected(struct uploader *uploader, bool continued) {
        for (struct journal_transaction *each = journal_oldest(uploader->options.journal); each;
             each = TAILQ_NEXT(each, link)) {
                each->commit = 0;
                payload_unref(TAKE(each->forwards));
        }
        uploader->queued_sequence = 0;
        uploader->remedy.supplies = 0;
        if (!continued)
                uploader->seen = 0;
}

void uploader_note_disconnected(struct uploader *uploader) {
        uploader->maybe_sent = journal_newest_sequence(uploader->options.journal);
        base_supply_cancel(uploader->supply);
        courier_cancel(uploader->courier);
}

void uploader_resume(struct uploader *uploader) {
        timer_stop(&uploader->retry_timer);
        uploader->trouble = NULL;
        uploader->seal_due =
                !timer_is_running(&uploader->seal_timer) && journal_has_open_transaction(uploader->options.journal);
        pump(uploader);
}

void uploader_hurry(struct uploader *uploader) {
        timer_stop(&uploader->seal_timer);
        uploader_resume(uploader);
}

static void note_commit(struct uploader *uploader, const struct outcome *outcome) {
        struct journal_transaction *transaction = journal_oldest(uploader->options.journal);

        while (transaction && !version_equal(transaction->id, outcome->transaction))
                transaction = TAILQ_NEXT(transaction, link);
        if (!transaction || transaction->commit != 0)
                return;

        transaction->commit = MAX(outcome->commit, 1);
        transaction->forwards = payload_copy(outcome->forwards);
        uploader->trouble = NULL;
        uploader->retry_delay = 0;
        if (outcome->forked)
                log_warning(
                        "this home has been copied, or restored from a backup, and no work is lost by that; if it is "
                        "in use on two machines, sync one of them, give it an empty home, and join it anew");
}

/* False if there is nothing left to try but to wait. Only the oldest that the server lacks is ever refused first. */
static bool find_remedy(struct uploader *uploader, const struct outcome *outcome) {
        struct remedy *remedy = &uploader->remedy;

        payload_unref(TAKE(remedy->missing_bases));
        if (!version_equal(remedy->transaction, outcome->transaction))
                *remedy = (struct remedy){ outcome->transaction };

        if (outcome->verdict == VERDICT_OUT_OF_ORDER && !remedy->as_first) {
                remedy->as_first = true;
                return true;
        }
        if (outcome->verdict == VERDICT_MISSING_BASE && remedy->supplies++ < SUPPLIES_MAX) {
                remedy->missing_bases = payload_copy(outcome->objects);
                return true;
        }
        remedy->supplies = 0;
        if ((outcome->verdict == VERDICT_INVALID || outcome->verdict == VERDICT_MISSING_BASE) && !remedy->as_salvaged) {
                log_warning("the server cannot apply a change as it is, and is asked to apply what it can; look for "
                            "files named recovered-* at the top of the folder");
                remedy->as_salvaged = true;
                return true;
        }
        /* They were collected between the question and the commit, or are those of a copy whose source has gone. */
        if (outcome->verdict == VERDICT_MISSING_CHUNKS && !remedy->by_courier) {
                remedy->by_courier = true;
                return true;
        }
        return false;
}

static void take_outcome(void *context, int result, const struct outcome *outcome) {
        struct uploader *uploader = context;

        if (uploader->stopped)
                return;

        if (result >= 0 && outcome->verdict == VERDICT_OK) {
                note_commit(uploader, outcome);
        } else if (!uploader->rewinding) {
                uploader->rewinding = true;
                if (result >= 0 && !find_remedy(uploader, outcome))
                        back_off(uploader, trouble_of(outcome->verdict));
        }
        if (uploader->rewinding && uploader->in_flight == 0) {
                uploader->rewinding = false;
                uploader->queued_sequence = 0;
        }
        uploader->options.answered(uploader->options.context);
        pump(uploader);
}

void uploader_sent(struct uploader *uploader, int result, const struct outcome *outcome) {
        uploader->in_flight--;
        take_outcome(uploader, result, outcome);
}

const char *uploader_trouble(const struct uploader *uploader) {
        return uploader->trouble;
}

struct uploader *uploader_new(const struct uploader_options *options) {
        static const struct courier_handler handler = { on_chunk_lost, take_outcome };
        struct uploader *uploader = NEW(struct uploader);

        *uploader = (struct uploader){
                .options = *options,
                .maybe_sent = journal_newest_sequence(options->journal),
                .builder = worker_new(options->loop, "builder"),
                .build = { .job = { run_build, finish_build } },
                .journal_synced = { on_journal_synced },
        };
        uploader->supply = base_supply_new(&(struct base_supply_options){
                options->loop, options->view, options->fragments, options->damage, on_supplied, uploader });
        uploader->courier = courier_new(options->devices, options->fragments, &handler, uploader);
        uploader->seen = oldest_shown_commit(uploader);
        timer_init(&uploader->seal_timer, options->loop, on_seal_timer, uploader);
        timer_init(&uploader->retry_timer, options->loop, on_retry, uploader);
        return uploader;
}

void uploader_stop(struct uploader *uploader) {
        uploader->stopped = true;
        timer_stop(&uploader->seal_timer);
        timer_stop(&uploader->retry_timer);
        waiter_cancel(&uploader->journal_synced);
        base_supply_cancel(uploader->supply);
        courier_cancel(uploader->courier);
        worker_free(TAKE(uploader->builder));
        drop_build(&uploader->build);
}

void uploader_free(struct uploader *uploader) {
        base_supply_free(uploader->supply);
        courier_free(uploader->courier);
        payload_unref(uploader->remedy.missing_bases);
        free(uploader);
}
