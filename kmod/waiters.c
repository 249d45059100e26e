#include "kmod/waiters.h"

#include "common/memory.h"

struct work_waiter {
        uint64_t end;
        usec_t not_before;
        void (*done)(void *context);
        void *context;
        TAILQ_ENTRY(work_waiter) link;
};

static struct work_waiter *next_satisfied(struct waiters *waiters) {
        uint64_t oldest = waiters->oldest(waiters->owner);
        usec_t now = loop_now(waiters->timer.loop);
        struct work_waiter *waiter;

        TAILQ_FOREACH (waiter, &waiters->list, link) {
                if (waiter->end > oldest)
                        continue;
                if (waiter->not_before <= now)
                        return waiter;
                timer_start_within(&waiters->timer, waiter->not_before - now);
        }
        return NULL;
}

static void release_one(void *context) {
        struct waiters *waiters = context;
        CLEANUP(free) struct work_waiter *waiter = next_satisfied(waiters);

        if (!waiter)
                return;
        TAILQ_REMOVE(&waiters->list, waiter, link);
        waiters_review(waiters);
        waiter->done(waiter->context);
}

void waiters_init(struct waiters *waiters, struct loop *loop, uint64_t (*oldest)(void *owner), void *owner) {
        *waiters = (struct waiters){ .oldest = oldest, .owner = owner };
        TAILQ_INIT(&waiters->list);
        timer_init(&waiters->timer, loop, release_one, waiters);
}

void waiters_release(struct waiters *waiters) {
        while (!TAILQ_EMPTY(&waiters->list))
                waiters_cancel(waiters, TAILQ_FIRST(&waiters->list)->context);
        timer_stop(&waiters->timer);
}

void waiters_add(struct waiters *waiters, uint64_t end, usec_t delay, void (*done)(void *context), void *context) {
        struct work_waiter *waiter = NEW(struct work_waiter);

        *waiter = (struct work_waiter){ end, loop_now(waiters->timer.loop) + delay, done, context };
        TAILQ_INSERT_TAIL(&waiters->list, waiter, link);
        waiters_review(waiters);
}

void waiters_cancel(struct waiters *waiters, const void *context) {
        struct work_waiter *waiter, *next;

        TAILQ_FOREACH_SAFE (waiter, &waiters->list, link, next)
                if (waiter->context == context) {
                        TAILQ_REMOVE(&waiters->list, waiter, link);
                        free(waiter);
                }
}

void waiters_review(struct waiters *waiters) {
        if (!TAILQ_EMPTY(&waiters->list))
                timer_start(&waiters->timer, 0);
}
