/* Writes notifications to the kernel. */
#pragma once

#include "kmod/kernel_thread.h"
#include "kmod/notification_queue.h"

struct notifier_round {
        char *spare_name;                   /* exists in no folder */
        const char *source;                 /* of the mount */
        struct notification *notifications; /* each gets its result */
        bool probe; /* look the spare name up in the root, invalidate it, and look it up again */
};

/* On that thread. */
void notifier_round_run(struct notifier_round *round, const struct kernel_thread *thread);
