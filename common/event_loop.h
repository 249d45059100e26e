/* The real loop, on libuv. It wakes only for a timer, a descriptor or a finished job. */
#pragma once

#include "common/loop.h"
#include "common/memory.h"

struct event_loop;
struct watch;

int event_loop_new(struct event_loop **ret);
/* Its timers, workers and watches must be gone. */
void event_loop_free(struct event_loop *events);
DEFINE_CLEANUP(struct event_loop *, event_loop_free)

struct loop *event_loop_interface(struct event_loop *events);

/* Runs until event_loop_quit(). May be called again afterwards. */
void event_loop_run(struct event_loop *events);
void event_loop_quit(struct event_loop *events);

enum watch_interest { WATCH_READABLE = 1 << 0, WATCH_WRITABLE = 1 << 1 };

/* Calls ready for as long as fd is readable, has hung up or is in error. Makes fd non-blocking, and does not own it. */
int event_loop_watch(struct event_loop *events, int fd, void (*ready)(void *context), void *context,
                     struct watch **ret);
/* Calls ready, on the loop, after the signal has arrived. Workers block all signals but faults. */
int event_loop_watch_signal(struct event_loop *events, int signal, void (*ready)(void *context), void *context,
                            struct watch **ret);
/* A mask of enum watch_interest; 0 pauses the watch. A signal that arrives meanwhile is dropped. */
void watch_set_interest(struct watch *watch, unsigned interest);
/* Before its descriptor is closed. Safe inside its own callback. Accepts NULL. */
void watch_free(struct watch *watch);
