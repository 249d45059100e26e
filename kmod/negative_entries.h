/* How long the kernel may remember that a name does not exist: for ever if it drops such an entry when told to, which
 * not every kernel does, and briefly until a probe has shown that. */
#pragma once

#include "kmod/notifier.h"

struct negative_entries {
        struct loop *loop;
        struct wolverine *wolverine;
        struct notifier *notifier;

        bool probe_started, can_be_dropped;
        usec_t last_expiry; /* of those that were granted briefly */

        struct request *root_request; /* while it waits */
        struct timer deadline;
        void (*settled)(void *context);
        void *context;
};

void negative_entries_init(struct negative_entries *entries, struct loop *loop, struct wolverine *wolverine,
                           struct notifier *notifier);
/* Accepts one that is zeroed. */
void negative_entries_release(struct negative_entries *entries);

/* Once the kernel takes notifications. Calls settled when the probe has ended, or has to be put off. */
void negative_entries_start(struct negative_entries *entries, void (*settled)(void *context), void *context);
/* The probe walks through the root, so it starts only when that cannot wait for the network. */
void negative_entries_root_is_known(struct negative_entries *entries);

/* The timeout, in seconds, for an entry that is about to be given to the kernel. */
double negative_entries_grant(struct negative_entries *entries);
/* Until the last entry that a notification might not reach has expired. */
usec_t negative_entries_time_left(const struct negative_entries *entries);
