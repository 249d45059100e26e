/* The thread that writes notifications to the kernel. Each may block behind a request that only the loop can answer.
 * These calls are for the loop's thread, and none blocks. */
#pragma once

#include "kmod/notification_queue.h"

struct notifier_thread;

/* The thread's from the start of a round until it has finished. */
struct notifier_round {
        struct notification *notifications; /* each gets its result */
        bool probe; /* look the spare name up in the root, invalidate it, and look it up again */
};

/* fd is the mount's. spare_name is one that exists in no folder. */
int notifier_thread_new(int fd, const char *mountpoint, const char *spare_name, struct notifier_thread **ret);
/* Asks it to end; true once it has. */
bool notifier_thread_stop(struct notifier_thread *thread);
/* Frees an unfinished round too. A thread that has not ended is left behind, with its memory. */
void notifier_thread_free(struct notifier_thread *thread);

/* Readable when a round has finished. */
int notifier_thread_fd(const struct notifier_thread *thread);
/* One round at a time. */
void notifier_thread_start_round(struct notifier_thread *thread, struct notifier_round round);
/* Hands the round back if it has finished. */
bool notifier_thread_finish_round(struct notifier_thread *thread, struct notifier_round *ret);
