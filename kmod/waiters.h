/* Callers who wait until all of some numbered work, up to a point, is done. Loop thread only. */
#pragma once

#include <bsd/sys/queue.h>

#include "common/loop.h"

struct waiters {
        TAILQ_HEAD(, work_waiter) list;
        struct timer timer;
        uint64_t (*oldest)(void *owner); /* the lowest number of any work that remains; UINT64_MAX for none */
        void *owner;
};

void waiters_init(struct waiters *waiters, struct loop *loop, uint64_t (*oldest)(void *owner), void *owner);
/* Drops them all. */
void waiters_release(struct waiters *waiters);

/* Calls done once no work below end remains, and no sooner than after delay; never from inside any call here. done may
 * release the waiters. */
void waiters_add(struct waiters *waiters, uint64_t end, usec_t delay, void (*done)(void *context), void *context);
void waiters_cancel(struct waiters *waiters, const void *context);
/* After some work has been done. */
void waiters_review(struct waiters *waiters);
