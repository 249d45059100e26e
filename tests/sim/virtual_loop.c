#include "tests/sim/virtual_loop.h"

#include "tests/support/test.h"

#define WALL_CLOCK_START 1700000000
#define TIMER_LATENESS_MAX 100

struct virtual_loop {
        struct loop interface;
        struct scheduler *scheduler;
        int64_t wall_offset;
        usec_t job_delay;
        bool killed;
        size_t timers, workers;
};

struct virtual_timer {
        struct event event;
        struct timer *timer;
};

struct job_queue {
        struct job *first, *last;
        struct event event; /* for the first */
};

struct virtual_worker {
        struct worker interface;
        struct job_queue waiting, finished;
};

static struct virtual_loop *loop_of(struct loop *interface) {
        return CONTAINER_OF(interface, struct virtual_loop, interface);
}

static usec_t virtual_now(struct loop *interface) {
        return scheduler_now(loop_of(interface)->scheduler);
}

static struct timestamp virtual_wall_time(struct loop *interface) {
        usec_t now = virtual_now(interface);

        return (struct timestamp){ WALL_CLOCK_START + loop_of(interface)->wall_offset + (int64_t) (now / SECOND),
                                   (uint32_t) (now % SECOND) * 1000 };
}

static void virtual_random(struct loop *interface, void *ret, size_t size) {
        chance_fill(scheduler_chance(loop_of(interface)->scheduler), ret, size);
}

static void timer_release(struct timer *timer) {
        struct virtual_loop *loop = loop_of(timer->loop);
        struct virtual_timer *state = TAKE(timer->state);

        if (!state)
                return;
        scheduler_cancel(loop->scheduler, &state->event);
        loop->timers--;
        free(state);
}

static void on_timer(struct event *event) {
        struct timer *timer = CONTAINER_OF(event, struct virtual_timer, event)->timer;

        if (loop_of(timer->loop)->killed)
                return;
        timer_release(timer);
        timer->due = USEC_NEVER;
        timer->fire(timer->context);
}

static void virtual_timer_update(struct timer *timer) {
        struct virtual_loop *loop = loop_of(timer->loop);
        usec_t now = scheduler_now(loop->scheduler);

        timer_release(timer);
        if (timer->due == USEC_NEVER)
                return;

        struct virtual_timer *state = NEW(struct virtual_timer);
        usec_t lateness = chance_below(scheduler_chance(loop->scheduler), TIMER_LATENESS_MAX);

        *state = (struct virtual_timer){ .event.fire = on_timer, .timer = timer };
        timer->state = state;
        loop->timers++;
        scheduler_add(loop->scheduler, &state->event, MAX(timer->due, now) - now + lateness);
}

/* Mostly brief, with a long tail: a thread is sometimes held up for longer than a round trip. */
static usec_t thread_delay(struct virtual_loop *loop) {
        struct chance *chance = scheduler_chance(loop->scheduler);

        return chance_between(chance, 1, chance_one_in(chance, 16) ? 10 * MILLISECOND : 200);
}

static void queue_push(struct job_queue *queue, struct job *job) {
        job->next = NULL;
        if (queue->first)
                queue->last->next = job;
        else
                queue->first = job;
        queue->last = job;
}

static struct job *queue_pop(struct job_queue *queue) {
        struct job *job = queue->first;

        queue->first = job->next;
        return job;
}

static void worker_schedule(struct virtual_worker *worker) {
        struct virtual_loop *loop = loop_of(worker->interface.loop);

        if (worker->waiting.first && !worker->waiting.event.pending)
                scheduler_add(loop->scheduler, &worker->waiting.event, loop->job_delay + thread_delay(loop));
        if (worker->finished.first && !worker->finished.event.pending)
                scheduler_add(loop->scheduler, &worker->finished.event, thread_delay(loop));
}

static void worker_run_next(struct virtual_worker *worker) {
        struct job *job = queue_pop(&worker->waiting);

        job->run(job);
        queue_push(&worker->finished, job);
        worker_schedule(worker);
}

static void worker_finish_next(struct virtual_worker *worker) {
        struct job *job = queue_pop(&worker->finished);

        worker_schedule(worker);
        job->done(job);
}

static void on_run(struct event *event) {
        struct virtual_worker *worker = CONTAINER_OF(event, struct virtual_worker, waiting.event);

        if (!loop_of(worker->interface.loop)->killed)
                worker_run_next(worker);
}

static void on_done(struct event *event) {
        struct virtual_worker *worker = CONTAINER_OF(event, struct virtual_worker, finished.event);

        if (!loop_of(worker->interface.loop)->killed)
                worker_finish_next(worker);
}

static struct worker *virtual_worker_new(struct loop *interface, const char *name) {
        struct virtual_worker *worker = NEW(struct virtual_worker);

        (void) name;
        worker->interface.loop = interface;
        worker->waiting.event.fire = on_run;
        worker->finished.event.fire = on_done;
        loop_of(interface)->workers++;
        return &worker->interface;
}

static void virtual_worker_submit(struct worker *interface, struct job *job) {
        struct virtual_worker *worker = CONTAINER_OF(interface, struct virtual_worker, interface);

        queue_push(&worker->waiting, job);
        worker_schedule(worker);
}

static void virtual_worker_free(struct worker *interface) {
        struct virtual_worker *worker = CONTAINER_OF(interface, struct virtual_worker, interface);
        struct virtual_loop *loop = loop_of(interface->loop);

        while (worker->waiting.first || worker->finished.first)
                if (worker->finished.first)
                        worker_finish_next(worker);
                else
                        worker_run_next(worker);

        scheduler_cancel(loop->scheduler, &worker->waiting.event);
        scheduler_cancel(loop->scheduler, &worker->finished.event);
        loop->workers--;
        free(worker);
}

/* No virtual job blocks, so each ends in time. */
static bool virtual_worker_free_within(struct worker *interface, __attribute__((unused)) usec_t patience) {
        virtual_worker_free(interface);
        return true;
}

static const struct loop_operations operations = {
        .now = virtual_now,
        .wall_time = virtual_wall_time,
        .random = virtual_random,
        .timer_update = virtual_timer_update,
        .worker_new = virtual_worker_new,
        .worker_submit = virtual_worker_submit,
        .worker_free = virtual_worker_free,
        .worker_free_within = virtual_worker_free_within,
};

struct virtual_loop *virtual_loop_new(struct scheduler *scheduler) {
        struct virtual_loop *loop = NEW(struct virtual_loop);

        loop->interface.operations = &operations;
        loop->scheduler = scheduler;
        return loop;
}

void virtual_loop_free(struct virtual_loop *loop) {
        if (loop->timers > 0 || loop->workers > 0)
                FAIL("%zu timers and %zu workers have outlived their loop", loop->timers, loop->workers);
        free(loop);
}

struct loop *virtual_loop_interface(struct virtual_loop *loop) {
        return &loop->interface;
}

void virtual_loop_set_wall_offset(struct virtual_loop *loop, int64_t seconds) {
        loop->wall_offset = seconds;
}

void virtual_loop_set_job_delay(struct virtual_loop *loop, usec_t delay) {
        loop->job_delay = delay;
}

void virtual_loop_kill(struct virtual_loop *loop) {
        loop->killed = true;
}
