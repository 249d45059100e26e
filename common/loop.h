/* The seam for time, chance and threads. A core runs on one loop and never blocks it; what blocks goes to a worker.
 * common/event_loop.h is the real one, and the simulator has its own. All here is for the loop's thread only. */
#pragma once

#include <stddef.h>

#include "common/clock.h"

struct loop;

struct timer {
        struct loop *loop;
        void (*fire)(void *context);
        void *context;
        usec_t due;  /* USEC_NEVER while stopped, and inside fire */
        void *state; /* the loop's own */
};

/* The submitter owns a job, and keeps it and all that run touches alive until done is called. */
struct job {
        void (*run)(struct job *job);  /* on the worker's thread */
        void (*done)(struct job *job); /* later, on the loop */
        struct job *next;              /* the worker's own */
};

/* One thread. Jobs run, and are done, in the order in which they were submitted. */
struct worker {
        struct loop *loop;
};

struct loop_operations {
        usec_t (*now)(struct loop *loop);
        struct timestamp (*wall_time)(struct loop *loop);
        void (*random)(struct loop *loop, void *ret, size_t size);
        /* Called with timer->due already set: to USEC_NEVER for a stop, which also frees timer->state. */
        void (*timer_update)(struct timer *timer);
        struct worker *(*worker_new)(struct loop *loop, const char *name);
        void (*worker_submit)(struct worker *worker, struct job *job);
        void (*worker_free)(struct worker *worker);
        bool (*worker_free_within)(struct worker *worker, usec_t patience);
};

struct loop {
        const struct loop_operations *operations;
};

usec_t loop_now(struct loop *loop);
struct timestamp loop_wall_time(struct loop *loop);
/* Fit for keys. */
void loop_random(struct loop *loop, void *ret, size_t size);
uint64_t loop_random_u64(struct loop *loop);

void timer_init(struct timer *timer, struct loop *loop, void (*fire)(void *context), void *context);
/* Fires once, after delay; never from inside this call. Replaces an earlier setting. */
void timer_start(struct timer *timer, usec_t delay);
/* The same, but leaves a timer alone that is due sooner. */
void timer_start_within(struct timer *timer, usec_t delay);
/* Needed before a timer's memory is freed. Accepts one that is stopped, or zeroed. */
void timer_stop(struct timer *timer);
bool timer_is_running(const struct timer *timer);

struct worker *worker_new(struct loop *loop, const char *name);
void worker_submit(struct worker *worker, struct job *job);
/* Runs the jobs that remain and calls their done, also of those submitted meanwhile, then ends the thread. Not from
 * inside a done of the same worker. Accepts NULL. */
void worker_free(struct worker *worker);
/* The same for a worker that may hang in a medium. False if one job has taken longer than patience: the thread is then
 * left behind, no further job runs or is done, and nothing that the hanging one touches may ever be freed. */
bool worker_free_within(struct worker *worker, usec_t patience);
