#include "kmod/notifier.h"

#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "kmod/notifier_round.h"
#include "kmod/revisits.h"
#include "kmod/waiters.h"

/* The delay doubles with each attempt, which makes 16 s in all. */
#define RETRY_DELAY_FIRST MILLISECOND
#define ATTEMPTS_MAX 15

struct notifier {
        struct loop *loop;
        struct wolverine *wolverine;
        struct kernel_thread *thread;
        struct notifier_round round; /* the thread's while it is busy */
        uint64_t oldest_in_round;

        struct notification_queue queue, retries;
        struct timer round_timer, retry_timer;
        struct revisits *revisits;
        struct waiters waiters;

        unsigned spare_lookups;
        bool probe_is_wanted;
        void (*probed)(void *context, bool dropped);
        void *probe_context;
};

static uint64_t oldest_change(void *owner) {
        const struct notifier *notifier = owner;
        uint64_t queued = notifications_oldest(notifier->queue.first);
        uint64_t retried = notifications_oldest(notifier->retries.first);
        uint64_t revisited = revisits_oldest(notifier->revisits);

        return MIN(MIN(queued, retried), MIN(notifier->oldest_in_round, revisited));
}

static void run_round(void *context, const struct kernel_thread *thread) {
        struct notifier *notifier = context;

        notifier_round_run(&notifier->round, thread);
}

static void start_round(void *context) {
        struct notifier *notifier = context;

        if (kernel_thread_is_busy(notifier->thread) || (!notifier->queue.first && !notifier->probe_is_wanted))
                return;

        notifier->round.notifications = notification_queue_take(&notifier->queue);
        notifier->round.probe = notifier->probe_is_wanted;
        notifier->oldest_in_round = notifications_oldest(notifier->round.notifications);
        if (notifier->probe_is_wanted)
                notifier->spare_lookups = 0;
        notifier->probe_is_wanted = false;
        kernel_thread_start(notifier->thread);
}

/* Through a timer, so that all the changes of one turn of the loop wake the thread once. */
static void schedule_round(struct notifier *notifier) {
        if (!kernel_thread_is_busy(notifier->thread) && !timer_is_running(&notifier->round_timer))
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
        if (sent->result != -ENOENT || !wolverine_node_is_referenced(notifier->wolverine, sent->node))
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

        for (struct notification *each = notifier->round.notifications; each; each = notification_next(each))
                if (each->name[0] == '\0' && each->result >= 0)
                        revisits_add(notifier->revisits, each->node, each->sequence);
                else if (each->name[0] == '\0')
                        retry_if_missed(notifier, each);
        notifications_free(TAKE(notifier->round.notifications));
        notifier->oldest_in_round = UINT64_MAX;

        if (notifier->round.probe)
                notifier->probed(notifier->probe_context, notifier->spare_lookups >= 2);
        waiters_review(&notifier->waiters);
        start_round(notifier);
}

static void on_revisited(void *context) {
        struct notifier *notifier = context;

        waiters_review(&notifier->waiters);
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
        if (content)
                revisits_doubt_size(notifier->revisits, node);
        notification_queue_add_node(&notifier->queue, node, content);
        schedule_round(notifier);
}

void notifier_name_was_shown(struct notifier *notifier, struct node_id folder, struct bytes name) {
        notification_queue_name_was_shown(&notifier->queue, folder, name);
}

bool notifier_size_is_in_doubt(const struct notifier *notifier, struct node_id node) {
        return revisits_size_is_in_doubt(notifier->revisits, node);
}

void notifier_forget(struct notifier *notifier, struct node_id node) {
        revisits_forget(notifier->revisits, node);
}

int notifier_new(struct event_loop *events, struct wolverine *wolverine, int fd, const char *source,
                 struct notifier **ret) {
        static const struct wolverine_observer observer = { on_entry_changed, on_node_changed };
        struct notifier *notifier = NEW(struct notifier);

        notifier->loop = event_loop_interface(events);
        notifier->wolverine = wolverine;
        notifier->oldest_in_round = UINT64_MAX;
        notifier->round.source = source;
        notifier->round.spare_name = string_format(".bluefs-%016" PRIx64 "%016" PRIx64, loop_random_u64(notifier->loop),
                                                   loop_random_u64(notifier->loop));
        timer_init(&notifier->round_timer, notifier->loop, start_round, notifier);
        timer_init(&notifier->retry_timer, notifier->loop, on_retry, notifier);
        waiters_init(&notifier->waiters, notifier->loop, oldest_change, notifier);

        int r = kernel_thread_new(events, fd, "notifier",
                                  (struct kernel_task){ run_round, on_round_finished, notifier }, &notifier->thread);
        if (r >= 0)
                r = revisits_new(events, wolverine, fd, source, on_revisited, notifier, &notifier->revisits);
        if (r < 0) {
                notifier_free(notifier);
                return r;
        }

        wolverine_observe(wolverine, &observer, notifier);
        *ret = notifier;
        return 0;
}

bool notifier_stop(struct notifier *notifier) {
        if (!notifier)
                return true;

        bool revisits_have_ended = revisits_stop(notifier->revisits);
        return kernel_thread_stop(notifier->thread) && revisits_have_ended;
}

bool notifier_free(struct notifier *notifier) {
        if (!notifier)
                return true;

        wolverine_observe(notifier->wolverine, NULL, NULL);
        timer_stop(&notifier->round_timer);
        timer_stop(&notifier->retry_timer);
        waiters_release(&notifier->waiters);
        notification_queue_release(&notifier->queue);
        notification_queue_release(&notifier->retries);

        bool revisits_have_ended = revisits_free(notifier->revisits);
        if (!kernel_thread_free(notifier->thread))
                return false;
        notifications_free(notifier->round.notifications);
        free(notifier->round.spare_name);
        free(notifier);
        return revisits_have_ended;
}

void notifier_wait(struct notifier *notifier, usec_t delay, void (*done)(void *context), void *context) {
        waiters_add(&notifier->waiters, notifier->queue.next_sequence, delay, done, context);
}

void notifier_cancel_wait(struct notifier *notifier, const void *context) {
        waiters_cancel(&notifier->waiters, context);
}

void notifier_probe(struct notifier *notifier, void (*done)(void *context, bool dropped), void *context) {
        notifier->probe_is_wanted = true;
        notifier->probed = done;
        notifier->probe_context = context;
        schedule_round(notifier);
}

bool notifier_claims_lookup(struct notifier *notifier, const char *name) {
        if (strcmp(name, notifier->round.spare_name) != 0)
                return false;
        notifier->spare_lookups++;
        return true;
}
