#include "tests/sim/scheduler.h"

#include <xxhash.h>

#include "tests/support/test.h"

/* No instant that a core sees is 0, which it might take for "unset". */
#define START (1000 * SECOND)
/* More events than this at one instant are a core that spins. */
#define EVENTS_PER_INSTANT_MAX 1000000

RB_HEAD(event_tree, event);

struct scheduler {
        struct event_tree events;
        struct chance chance;
        usec_t now;
        uint64_t added, fired, fired_now;
        uint64_t trace;
};

static int event_compare(const struct event *a, const struct event *b) {
        if (a->due != b->due)
                return a->due < b->due ? -1 : 1;
        return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

RB_GENERATE_INTERNAL(event_tree, event, by_time, event_compare, __attribute__((unused)) static) /* NOLINT */

struct scheduler *scheduler_new(uint64_t seed) {
        struct scheduler *scheduler = NEW(struct scheduler);

        scheduler->chance.state = seed;
        scheduler->now = START;
        return scheduler;
}

void scheduler_free(struct scheduler *scheduler) {
        if (!RB_EMPTY(&scheduler->events))
                FAIL("an event has outlived the simulation");
        free(scheduler);
}

usec_t scheduler_now(const struct scheduler *scheduler) {
        return scheduler->now;
}

struct chance *scheduler_chance(struct scheduler *scheduler) {
        return &scheduler->chance;
}

static usec_t after(const struct scheduler *scheduler, usec_t delay) {
        return delay > USEC_NEVER - scheduler->now ? USEC_NEVER : scheduler->now + delay;
}

void scheduler_add(struct scheduler *scheduler, struct event *event, usec_t delay) {
        scheduler_cancel(scheduler, event);
        event->pending = true;
        event->due = after(scheduler, delay);
        event->sequence = scheduler->added++;
        RB_INSERT(event_tree, &scheduler->events, event);
}

void scheduler_cancel(struct scheduler *scheduler, struct event *event) {
        if (event->pending)
                RB_REMOVE(event_tree, &scheduler->events, event);
        event->pending = false;
}

bool scheduler_step(struct scheduler *scheduler, usec_t deadline) {
        struct event *event = RB_MIN(event_tree, &scheduler->events);

        if (!event || event->due > deadline)
                return false;

        scheduler->fired_now = event->due == scheduler->now ? scheduler->fired_now + 1 : 0;
        if (scheduler->fired_now > EVENTS_PER_INSTANT_MAX)
                FAIL("events keep firing, and no time passes");

        scheduler_cancel(scheduler, event);
        scheduler->now = event->due;
        scheduler->fired++;
        scheduler_note(scheduler, &event->due, sizeof(event->due));
        event->fire(event);
        return true;
}

bool scheduler_run_until(struct scheduler *scheduler, const bool *flag, usec_t limit) {
        usec_t deadline = after(scheduler, limit);

        while (!*flag)
                if (!scheduler_step(scheduler, deadline)) {
                        if (deadline != USEC_NEVER)
                                scheduler->now = deadline;
                        return false;
                }
        return true;
}

void scheduler_run_for(struct scheduler *scheduler, usec_t duration) {
        const bool never = false;

        scheduler_run_until(scheduler, &never, duration);
}

bool scheduler_run_until_idle(struct scheduler *scheduler, usec_t limit) {
        usec_t deadline = after(scheduler, limit);

        while (scheduler_step(scheduler, deadline))
                continue;
        return RB_EMPTY(&scheduler->events);
}

uint64_t scheduler_events_fired(const struct scheduler *scheduler) {
        return scheduler->fired;
}

uint64_t scheduler_trace(const struct scheduler *scheduler) {
        return scheduler->trace;
}

void scheduler_note(struct scheduler *scheduler, const void *data, size_t size) {
        scheduler->trace = XXH3_64bits_withSeed(data, size, scheduler->trace);
}
