#include "kmod/notifier.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "kmod/notifier_thread.h"

/* The delay doubles with each attempt, which makes 16 s in all. */
#define RETRY_DELAY_FIRST MILLISECOND
#define ATTEMPTS_MAX 15

struct waiter {
        uint64_t sequence; /* waits for all below this */
        usec_t not_before;
        void (*done)(void *context);
        void *context;
        TAILQ_ENTRY(waiter) link;
};

struct notifier {
        struct loop *loop;
        struct wolverine *wolverine;
        struct notifier_thread *thread;
        struct watch *watch;

        struct notification_queue queue, retries;
        struct timer round_timer, retry_timer;
        bool round_is_running;
        uint64_t oldest_in_round;

        TAILQ_HEAD(, waiter) waiters;
        struct timer waiter_timer;

        char *spare_name;
        unsigned spare_lookups;
        bool probe_is_wanted;
        void (*probed)(void *context, bool dropped);
        void *probe_context;
};

static struct waiter *next_satisfied_waiter(struct notifier *notifier) {
        if (TAILQ_EMPTY(&notifier->waiters))
                return NULL;

        uint64_t queued = notifications_oldest(notifier->queue.first);
        uint64_t retried = notifications_oldest(notifier->retries.first);
        uint64_t oldest = MIN(notifier->oldest_in_round, MIN(queued, retried));
        usec_t now = loop_now(notifier->loop);
        struct waiter *waiter;

        TAILQ_FOREACH (waiter, &notifier->waiters, link) {
                if (waiter->sequence > oldest)
                        break;
                if (waiter->not_before <= now)
                        return waiter;
                timer_start_within(&notifier->waiter_timer, waiter->not_before - now);
        }
        return NULL;
}

/* One at a time, and last, since a waiter may free the notifier. */
static void release_waiter(void *context) {
        struct notifier *notifier = context;
        CLEANUP(free) struct waiter *waiter = next_satisfied_waiter(notifier);

        if (!waiter)
                return;
        TAILQ_REMOVE(&notifier->waiters, waiter, link);
        timer_start(&notifier->waiter_timer, 0);
        waiter->done(waiter->context);
}

static void start_round(void *context) {
        struct notifier *notifier = context;

        if (notifier->round_is_running || (!notifier->queue.first && !notifier->probe_is_wanted))
                return;

        struct notifier_round round = { notification_queue_take(&notifier->queue), notifier->probe_is_wanted };
        notifier->round_is_running = true;
        notifier->oldest_in_round = notifications_oldest(round.notifications);
        if (notifier->probe_is_wanted)
                notifier->spare_lookups = 0;
        notifier->probe_is_wanted = false;
        notifier_thread_start_round(notifier->thread, round);
}

/* Through a timer, so that all the changes of one turn of the loop wake the thread once. */
static void schedule_round(struct notifier *notifier) {
        if (!notifier->round_is_running && !timer_is_running(&notifier->round_timer))
                timer_start(&notifier->round_timer, 0);
}

static void on_retry(void *context) {
        struct notifier *notifier = context;
        struct notification *list = notification_queue_take(&notifier->retries);

        for (const struct notification *each = list; each; each = notification_next(each))
                notification_queue_add_again(&notifier->queue, each);
        notifications_free(list);
        start_round(notifier);
}

/* A node that is referenced, yet unknown to the kernel, is either on its way in, with attributes that are stale by now,
 * or on its way out, and then its FORGET ends the retries. */
static void retry_if_missed(struct notifier *notifier, struct notification *sent) {
        if (sent->name[0] != '\0' || sent->result != -ENOENT ||
            !wolverine_node_is_referenced(notifier->wolverine, sent->node))
                return;

        if (++sent->attempts >= ATTEMPTS_MAX) {
                log_debug("the kernel neither knows nor forgets node %" PRIu64, sent->node.value);
                return;
        }
        notification_queue_add_again(&notifier->retries, sent);
        timer_start_within(&notifier->retry_timer, RETRY_DELAY_FIRST << (sent->attempts - 1));
}

static void on_round_finished(void *context) {
        struct notifier *notifier = context;
        struct notifier_round round;

        if (!notifier_thread_finish_round(notifier->thread, &round))
                return;
        notifier->round_is_running = false;
        notifier->oldest_in_round = UINT64_MAX;

        for (struct notification *each = round.notifications; each; each = notification_next(each))
                retry_if_missed(notifier, each);
        notifications_free(round.notifications);

        if (round.probe)
                notifier->probed(notifier->probe_context, notifier->spare_lookups >= 2);
        if (!TAILQ_EMPTY(&notifier->waiters))
                timer_start(&notifier->waiter_timer, 0);
        start_round(notifier);
}

static void on_entry_changed(void *context, struct node_id folder, struct bytes name) {
        struct notifier *notifier = context;

        notification_queue_add_entry(&notifier->queue, folder, name);
        schedule_round(notifier);
}

static void on_node_changed(void *context, struct node_id node, bool content) {
        notifier_node_changed(context, node, content);
}

void notifier_node_changed(struct notifier *notifier, struct node_id node, bool content) {
        notification_queue_add_node(&notifier->queue, node, content);
        schedule_round(notifier);
}

void notifier_name_was_shown(struct notifier *notifier, struct node_id folder, struct bytes name) {
        notification_queue_name_was_shown(&notifier->queue, folder, name);
}

int notifier_new(struct event_loop *events, struct wolverine *wolverine, int fd, const char *mountpoint,
                 struct notifier **ret) {
        static const struct wolverine_observer observer = { on_entry_changed, on_node_changed };
        struct notifier *notifier = NEW(struct notifier);

        notifier->loop = event_loop_interface(events);
        notifier->wolverine = wolverine;
        notifier->oldest_in_round = UINT64_MAX;
        notifier->spare_name = string_format(".bluefs-%016" PRIx64 "%016" PRIx64, loop_random_u64(notifier->loop),
                                             loop_random_u64(notifier->loop));
        TAILQ_INIT(&notifier->waiters);
        timer_init(&notifier->round_timer, notifier->loop, start_round, notifier);
        timer_init(&notifier->retry_timer, notifier->loop, on_retry, notifier);
        timer_init(&notifier->waiter_timer, notifier->loop, release_waiter, notifier);

        int r = notifier_thread_new(fd, mountpoint, notifier->spare_name, &notifier->thread);
        if (r >= 0)
                r = event_loop_watch(events, notifier_thread_fd(notifier->thread), on_round_finished, notifier,
                                     &notifier->watch);
        if (r < 0) {
                notifier_free(notifier);
                return r;
        }

        wolverine_observe(wolverine, &observer, notifier);
        *ret = notifier;
        return 0;
}

bool notifier_stop(struct notifier *notifier) {
        return notifier_thread_stop(notifier->thread);
}

void notifier_free(struct notifier *notifier) {
        struct waiter *waiter, *next;

        wolverine_observe(notifier->wolverine, NULL, NULL);
        watch_free(notifier->watch);
        if (notifier->thread)
                notifier_thread_free(notifier->thread);
        timer_stop(&notifier->round_timer);
        timer_stop(&notifier->retry_timer);
        timer_stop(&notifier->waiter_timer);
        TAILQ_FOREACH_SAFE (waiter, &notifier->waiters, link, next)
                free(waiter);
        notification_queue_release(&notifier->queue);
        notification_queue_release(&notifier->retries);
        free(notifier->spare_name);
        free(notifier);
}

void notifier_wait(struct notifier *notifier, usec_t delay, void (*done)(void *context), void *context) {
        struct waiter *waiter = NEW(struct waiter);

        waiter->sequence = notifier->queue.next_sequence;
        waiter->not_before = loop_now(notifier->loop) + delay;
        waiter->done = done;
        waiter->context = context;
        TAILQ_INSERT_TAIL(&notifier->waiters, waiter, link);
        timer_start(&notifier->waiter_timer, 0);
}

void notifier_cancel_wait(struct notifier *notifier, const void *context) {
        struct waiter *waiter, *next;

        TAILQ_FOREACH_SAFE (waiter, &notifier->waiters, link, next)
                if (waiter->context == context) {
                        TAILQ_REMOVE(&notifier->waiters, waiter, link);
                        free(waiter);
                }
}

void notifier_probe(struct notifier *notifier, void (*done)(void *context, bool dropped), void *context) {
        notifier->probe_is_wanted = true;
        notifier->probed = done;
        notifier->probe_context = context;
        schedule_round(notifier);
}

bool notifier_claims_lookup(struct notifier *notifier, const char *name) {
        if (strcmp(name, notifier->spare_name) != 0)
                return false;
        notifier->spare_lookups++;
        return true;
}
