#include "server/collector.h"

#include <errno.h>

#include "common/log.h"
#include "common/units.h"
#include "server/collection.h"
#include "server/reserve.h"

/* A server on a laptop may never run for a whole interval. */
#define FIRST_DELAY_MAX (15 * MINUTE)

struct round {
        struct retention_rules rules;
        purge_handler done; /* NULL for one that the clock began */
        void *context;
        STAILQ_ENTRY(round) link;
};

struct collector {
        struct loop *loop;
        struct committer *committer;
        struct store_parts parts;
        struct server_settings settings;
        struct timer timer;
        bool stopped;

        STAILQ_HEAD(, round) rounds;
        struct collection *collection; /* of the first; the worker's during a step */
        struct job step;
        int result;
};

static void start_next(struct collector *collector) {
        const struct round *round = STAILQ_FIRST(&collector->rounds);

        if (!round || collector->collection)
                return;
        collector->collection = collection_new(collector->parts, &round->rules, loop_wall_time(collector->loop));
        committer_run_between_groups(collector->committer, &collector->step);
}

static void end_round(struct collector *collector, int result, struct purge_result outcome) {
        CLEANUP(free) struct round *round = STAILQ_FIRST(&collector->rounds);

        STAILQ_REMOVE_HEAD(&collector->rounds, link);
        if (round->done) {
                round->done(round->context, result, outcome);
                return;
        }
        if (result < 0 && result != -ECANCELED)
                (void) log_error(result, "cannot collect old versions, and will try again later");
        else if (outcome.freed > 0)
                log_info("collected old versions, and freed %s", size_format(outcome.freed).text);
        if (!collector->stopped)
                timer_start(&collector->timer, collector->settings.collection_interval);
}

static void run_step(struct job *job) {
        struct collector *collector = CONTAINER_OF(job, struct collector, step);

        collector->result = collection_step(collector->collection);
        reserve_hold_ballast(collector->parts.disk, collector->settings.ballast);
}

static void finish_step(struct job *job) {
        struct collector *collector = CONTAINER_OF(job, struct collector, step);

        if (collector->stopped)
                return;
        if (collector->result > 0) {
                committer_run_between_groups(collector->committer, job);
                return;
        }

        struct purge_result outcome = collection_result(collector->collection);
        collection_free(TAKE(collector->collection));
        end_round(collector, collector->result, outcome);
        start_next(collector);
}

static void add_round(struct collector *collector, struct round round) {
        struct round *added = memory_duplicate(&round, sizeof(round));

        STAILQ_INSERT_TAIL(&collector->rounds, added, link);
        start_next(collector);
}

static void on_timer(void *context) {
        struct collector *collector = context;

        add_round(collector, (struct round){ { collector->settings.retention, collector->settings.device_patience } });
}

void collector_purge(struct collector *collector, usec_t older_than, purge_handler done, void *context) {
        add_round(collector,
                  (struct round){ { older_than, collector->settings.device_patience, .purge = true }, done, context });
}

struct collector *collector_new(struct loop *loop, struct committer *committer, struct store_parts parts,
                                const struct server_settings *settings) {
        struct collector *collector = NEW(struct collector);

        *collector = (struct collector){ loop, committer, parts, *settings, .step = { run_step, finish_step } };
        STAILQ_INIT(&collector->rounds);
        timer_init(&collector->timer, loop, on_timer, collector);
        if (settings->collection_interval > 0)
                timer_start(&collector->timer, MIN(settings->collection_interval, FIRST_DELAY_MAX));
        return collector;
}

void collector_stop(struct collector *collector) {
        collector->stopped = true;
        timer_stop(&collector->timer);
        while (!STAILQ_EMPTY(&collector->rounds))
                end_round(collector, -ECANCELED, (struct purge_result){ 0 });
}

void collector_free(struct collector *collector) {
        collection_free(collector->collection);
        free(collector);
}
