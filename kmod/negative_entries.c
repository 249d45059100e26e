#include "kmod/negative_entries.h"

#include "common/log.h"
#include "kmod/session.h"

#define BRIEF_TIMEOUT (250 * MILLISECOND)
/* The kernel counts in ticks, from when it takes the answer in. */
#define EXPIRY_MARGIN (50 * MILLISECOND)
#define PROBE_PATIENCE (500 * MILLISECOND)

struct root_request {
        struct request request;
        struct negative_entries *entries; /* NULL once released */
};

static void on_deadline(void *context) {
        struct negative_entries *entries = context;

        TAKE(entries->settled)(entries->context);
}

static void settle(struct negative_entries *entries) {
        if (entries->settled)
                timer_start(&entries->deadline, 0);
}

static void on_probed(void *context, bool dropped) {
        struct negative_entries *entries = context;

        entries->can_be_dropped = dropped;
        if (!dropped)
                log_info("this kernel does not forget a missing name when told to, so such names are cached briefly");
        settle(entries);
}

void negative_entries_root_is_known(struct negative_entries *entries) {
        if (entries->probe_started)
                return;
        entries->probe_started = true;
        notifier_probe(entries->notifier, on_probed, entries);
}

static void on_root(struct request *request, int result) {
        CLEANUP(free) struct root_request *root = CONTAINER_OF(request, struct root_request, request);

        if (!root->entries)
                return;
        root->entries->root_request = NULL;
        if (result < 0)
                settle(root->entries);
        else
                negative_entries_root_is_known(root->entries);
}

void negative_entries_init(struct negative_entries *entries, struct loop *loop, struct wolverine *wolverine,
                           struct notifier *notifier) {
        *entries = (struct negative_entries){ .loop = loop, .wolverine = wolverine, .notifier = notifier };
        timer_init(&entries->deadline, loop, on_deadline, entries);
}

void negative_entries_release(struct negative_entries *entries) {
        timer_stop(&entries->deadline);
        if (entries->root_request) {
                CONTAINER_OF(entries->root_request, struct root_request, request)->entries = NULL;
                wolverine_interrupt(entries->wolverine, TAKE(entries->root_request));
        }
}

void negative_entries_start(struct negative_entries *entries, void (*settled)(void *context), void *context) {
        struct root_request *root = NEW(struct root_request);

        entries->settled = settled;
        entries->context = context;
        timer_start(&entries->deadline, PROBE_PATIENCE);

        root->entries = entries;
        root->request = (struct request){ .kind = REQUEST_GET_ATTRIBUTES, .node = NODE_ROOT, .done = on_root };
        entries->root_request = &root->request;
        wolverine_submit(entries->wolverine, &root->request);
}

double negative_entries_grant(struct negative_entries *entries) {
        if (entries->can_be_dropped)
                return CACHE_FOREVER;

        entries->last_expiry = loop_now(entries->loop) + BRIEF_TIMEOUT + EXPIRY_MARGIN;
        return (double) BRIEF_TIMEOUT / SECOND;
}

usec_t negative_entries_time_left(const struct negative_entries *entries) {
        usec_t now = loop_now(entries->loop);

        return entries->can_be_dropped || entries->last_expiry <= now ? 0 : entries->last_expiry - now;
}
