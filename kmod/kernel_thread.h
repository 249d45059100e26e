/* A thread for calls into the kernel that may block behind a request which only the loop can answer.
 *
 * Unlike a worker it may outlive SIGKILL (see stand_in.h), so it has a descriptor table of its own, and all else that
 * the daemon has open, such as the home's lock, closes regardless. A task can therefore neither log nor use libfuse.
 * These calls are for the loop's thread, and none blocks. */
#pragma once

#include <stdbool.h>

#include "common/event_loop.h"

struct kernel_thread;

/* run is called on the thread for each start, and done afterwards on the loop. */
struct kernel_task {
        void (*run)(void *context, const struct kernel_thread *thread);
        void (*done)(void *context);
        void *context;
};

/* device is a descriptor of the mount's connection. */
int kernel_thread_new(struct event_loop *events, int device, const char *name, struct kernel_task task,
                      struct kernel_thread **ret);
/* Asks it to end; true once it has. Until then the caller answers the kernel's requests. Accepts NULL. */
bool kernel_thread_stop(struct kernel_thread *thread);
/* False if it has not ended: it is left behind, and what its task touches must stay too. Accepts NULL. */
bool kernel_thread_free(struct kernel_thread *thread);

/* Not while it is busy. */
void kernel_thread_start(struct kernel_thread *thread);
bool kernel_thread_is_busy(const struct kernel_thread *thread);

/* For a task. */
int kernel_thread_device(const struct kernel_thread *thread);
bool kernel_thread_is_stopping(const struct kernel_thread *thread);
