#include "tests/sim/virtual_loop.h"

#include "tests/sim/fiber.h"
#include "tests/support/test.h"

#define WALL_CLOCK_START 1700000000
#define TIMER_LATENESS_MAX 100

struct virtual_loop {
        struct loop interface;
        struct scheduler *scheduler;
        int64_t wall_offset;
        usec_t job_delay;
        bool killed, jobs_may_wait, winding_down;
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

        struct fiber *fiber;
        bool suspended;              /* in the first job that is waiting */
        struct job_waiters *waiters; /* that it is among; or NULL */
        struct virtual_worker *next_waiter;
        bool hangs;
};

/* Whose job is running on its fiber; or NULL. */
static struct virtual_worker *current;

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

        if (worker->waiting.first && !worker->waiting.event.pending && !worker->suspended)
                scheduler_add(loop->scheduler, &worker->waiting.event, loop->job_delay + thread_delay(loop));
        if (worker->finished.first && !worker->finished.event.pending)
                scheduler_add(loop->scheduler, &worker->finished.event, thread_delay(loop));
}

static void leave_waiters(struct virtual_worker *worker) {
        if (!worker->waiters)
                return;
        struct virtual_worker **link = &worker->waiters->first;
        while (*link != worker)
                link = &(*link)->next_waiter;
        *link = worker->next_waiter;
        worker->waiters = NULL;
        worker->hangs = false;
}

void virtual_job_wait(struct job_waiters *waiters, usec_t duration) {
        struct virtual_worker *worker = current;

        if (!worker && duration == USEC_NEVER)
                FAIL("held up: the loop waits for a medium that hangs");
        if (!worker || loop_of(worker->interface.loop)->winding_down)
                return;
        worker->waiters = waiters;
        worker->next_waiter = waiters->first;
        waiters->first = worker;
        worker->hangs = duration == USEC_NEVER;
        if (!worker->hangs)
                scheduler_add(loop_of(worker->interface.loop)->scheduler, &worker->waiting.event, duration);
        fiber_yield(worker->fiber);
}

void virtual_jobs_wake(struct job_waiters *waiters) {
        while (waiters->first) {
                struct virtual_worker *worker = waiters->first;
                struct virtual_loop *loop = loop_of(worker->interface.loop);

                leave_waiters(worker);
                scheduler_add(loop->scheduler, &worker->waiting.event, thread_delay(loop));
        }
}

static void run_job(void *job) {
        ((struct job *) job)->run(job);
}

/* Starts the first job, or lets it go on. False if it waits. */
static bool worker_advance(struct virtual_worker *worker) {
        struct virtual_loop *loop = loop_of(worker->interface.loop);

        if (!loop->jobs_may_wait) {
                run_job(worker->waiting.first);
                return true;
        }
        if (worker->hangs && !loop->winding_down)
                FAIL("held up: the loop waits for a worker that hangs");
        leave_waiters(worker);
        worker->fiber = worker->fiber ?: fiber_new();
        current = worker;
        worker->suspended = worker->suspended ? !fiber_resume(worker->fiber)
                                              : !fiber_start(worker->fiber, run_job, worker->waiting.first);
        current = NULL;
        return !worker->suspended;
}

static void worker_run_next(struct virtual_worker *worker) {
        if (worker_advance(worker))
                queue_push(&worker->finished, queue_pop(&worker->waiting));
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
        fiber_free(worker->fiber);
        free(worker);
}

/* A medium answers once the loop winds down, so no thread is left behind. */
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
        loop->killed = loop->winding_down = true;
}

void virtual_loop_let_jobs_wait(struct virtual_loop *loop) {
        loop->jobs_may_wait = true;
}

void virtual_loop_wind_down(struct virtual_loop *loop) {
        loop->winding_down = true;
}
