/* The kernel boundary: serves a mount from Wolverine, and keeps the kernel's caches current. Loop thread only. */
#pragma once

#include "common/event_loop.h"
#include "daemon/wolverine.h"
#include "kmod/mountpoint.h"
#include "kmod/stand_in.h"

struct kmod;

struct kmod_handler {
        /* The mount works. */
        void (*ready)(void *context);
        /* The kernel has let go of the mount. May close the kmod. */
        void (*ended)(void *context);
};

/* Events and Wolverine outlive the kmod, which becomes Wolverine's observer. */
struct kmod_options {
        struct event_loop *events;
        struct wolverine *wolverine;
        struct stand_in *stand_in;  /* taken, also on failure */
        struct mount_options mount; /* after mountpoint_check() */
        const struct kmod_handler *handler;
        void *context;
};

/* Mounts. Logs why it failed. */
int kmod_open(const struct kmod_options *options, struct kmod **ret);
/* Detaches the mount even if it is in use, fails the calls that wait, and drops all waiters. Accepts NULL. */
void kmod_close(struct kmod *kmod);

/* Calls done once Wolverine has all that programs have stored in shared mappings so far; never from inside this call.
 */
void kmod_write_back(struct kmod *kmod, void (*done)(void *context), void *context);
/* Calls done once the kernel's caches reflect every change that Wolverine has reported so far; never from inside this
 * call. */
void kmod_wait_for_caches(struct kmod *kmod, void (*done)(void *context), void *context);
/* Drops the waiters with this context, without calling them. */
void kmod_cancel_wait(struct kmod *kmod, const void *context);
