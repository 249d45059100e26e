/* Those who wait for one event. Loop thread only. */
#pragma once

#include <bsd/sys/queue.h>
#include <stdbool.h>

struct waiter {
        /* Called once for each wait, after the waiter has left its list. */
        void (*wake)(struct waiter *waiter, int result);
        struct wait_list *list; /* NULL unless it waits */
        TAILQ_ENTRY(waiter) link;
};

struct wait_list {
        TAILQ_HEAD(, waiter) waiters;
};

void wait_list_init(struct wait_list *list);
bool wait_list_is_empty(const struct wait_list *list);
void wait_list_add(struct wait_list *list, struct waiter *waiter);
void wait_list_move(struct wait_list *from, struct wait_list *to);
/* Wakes, in order, those who wait now. They may wait again, cancel each other, or free the list. */
void wait_list_wake(struct wait_list *list, int result);

/* Accepts one that does not wait. */
void waiter_cancel(struct waiter *waiter);
