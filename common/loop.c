#include "common/loop.h"

#include <endian.h>

usec_t loop_now(struct loop *loop) {
        return loop->operations->now(loop);
}

struct timestamp loop_wall_time(struct loop *loop) {
        return loop->operations->wall_time(loop);
}

void loop_random(struct loop *loop, void *ret, size_t size) {
        loop->operations->random(loop, ret, size);
}

uint64_t loop_random_u64(struct loop *loop) {
        uint64_t value = 0;
        loop_random(loop, &value, sizeof(value));
        /* A seed replays alike on either byte order. */
        return le64toh(value);
}

void timer_init(struct timer *timer, struct loop *loop, void (*fire)(void *context), void *context) {
        *timer = (struct timer){ .loop = loop, .fire = fire, .context = context, .due = USEC_NEVER };
}

static usec_t due_after(struct loop *loop, usec_t delay) {
        usec_t now = loop_now(loop);
        return delay < USEC_NEVER - now ? now + delay : USEC_NEVER;
}

static void set_due(struct timer *timer, usec_t due) {
        timer->due = due;
        timer->loop->operations->timer_update(timer);
}

void timer_start(struct timer *timer, usec_t delay) {
        set_due(timer, due_after(timer->loop, delay));
}

void timer_start_within(struct timer *timer, usec_t delay) {
        usec_t due = due_after(timer->loop, delay);
        if (due < timer->due)
                set_due(timer, due);
}

void timer_stop(struct timer *timer) {
        if (timer->loop)
                set_due(timer, USEC_NEVER);
}

bool timer_is_running(const struct timer *timer) {
        return timer->loop && timer->due != USEC_NEVER;
}

struct worker *worker_new(struct loop *loop, const char *name) {
        return loop->operations->worker_new(loop, name);
}

void worker_submit(struct worker *worker, struct job *job) {
        worker->loop->operations->worker_submit(worker, job);
}

void worker_free(struct worker *worker) {
        if (worker)
                worker->loop->operations->worker_free(worker);
}

bool worker_free_within(struct worker *worker, usec_t patience) {
        return !worker || worker->loop->operations->worker_free_within(worker, patience);
}
