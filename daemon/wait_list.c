#include "daemon/wait_list.h"

#include <assert.h>
#include <stddef.h>

void wait_list_init(struct wait_list *list) {
        TAILQ_INIT(&list->waiters);
}

bool wait_list_is_empty(const struct wait_list *list) {
        return TAILQ_EMPTY(&list->waiters);
}

void wait_list_add(struct wait_list *list, struct waiter *waiter) {
        assert(!waiter->list);
        waiter->list = list;
        TAILQ_INSERT_TAIL(&list->waiters, waiter, link);
}

void waiter_cancel(struct waiter *waiter) {
        if (!waiter->list)
                return;
        TAILQ_REMOVE(&waiter->list->waiters, waiter, link);
        waiter->list = NULL;
}

void wait_list_move(struct wait_list *from, struct wait_list *to) {
        struct waiter *waiter;
        TAILQ_FOREACH (waiter, &from->waiters, link)
                waiter->list = to;
        TAILQ_CONCAT(&to->waiters, &from->waiters, link);
}

void wait_list_wake(struct wait_list *list, int result) {
        struct wait_list woken;
        wait_list_init(&woken);
        wait_list_move(list, &woken);

        while (!wait_list_is_empty(&woken)) {
                struct waiter *waiter = TAILQ_FIRST(&woken.waiters);
                waiter_cancel(waiter);
                waiter->wake(waiter, result);
        }
}
