/* Has the kernel hand over the pages of shared mappings that programs have changed. Loop thread only. */
#pragma once

#include <stdatomic.h>

#include "kmod/kernel_thread.h"
#include "kmod/waiters.h"

struct write_back {
        struct kernel_thread *thread;
        const char *source; /* of the mount */
        struct waiters waiters;
        uint64_t passes_wanted, passes_started, passes_finished;

        atomic_uint writes_seen;
        unsigned writes_under_way;
};

/* To be released also if it fails. */
int write_back_init(struct write_back *write_back, struct event_loop *events, int device, const char *source);
/* As kernel_thread_free(). Accepts one that is zeroed. */
bool write_back_release(struct write_back *write_back);

/* Calls done once Wolverine has each page that is dirty now; never from inside this call. */
void write_back_wait(struct write_back *write_back, void (*done)(void *context), void *context);

/* Of each write that carries such pages. */
void write_back_write_arrived(struct write_back *write_back);
void write_back_write_ended(struct write_back *write_back);
