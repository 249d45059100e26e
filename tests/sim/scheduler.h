/* Virtual time. All that happens in a simulation is an event here, and all chance comes from one seed, so a run can be
 * repeated exactly. Time passes only between events. */
#pragma once

#include <bsd/sys/tree.h>

#include "common/clock.h"
#include "common/memory.h"
#include "tests/support/chance.h"

struct scheduler;

/* Its owner sets fire and zeroes the rest. Events that are due together fire in the order in which they were added. */
struct event {
        void (*fire)(struct event *event); /* may free the event, or add it again */
        bool pending;
        usec_t due;
        uint64_t sequence;
        RB_ENTRY(event) by_time;
};

struct scheduler *scheduler_new(uint64_t seed);
/* After all that was made on it. */
void scheduler_free(struct scheduler *scheduler);
DEFINE_CLEANUP(struct scheduler *, scheduler_free)

usec_t scheduler_now(const struct scheduler *scheduler);
struct chance *scheduler_chance(struct scheduler *scheduler);

/* Moves an event that is pending. */
void scheduler_add(struct scheduler *scheduler, struct event *event, usec_t delay);
/* Accepts one that is not pending. */
void scheduler_cancel(struct scheduler *scheduler, struct event *event);

/* Fires the next event, unless there is none by the instant deadline. */
bool scheduler_step(struct scheduler *scheduler, usec_t deadline);
void scheduler_run_for(struct scheduler *scheduler, usec_t duration);
/* Until an event has set *flag; false if limit passes first. */
bool scheduler_run_until(struct scheduler *scheduler, const bool *flag, usec_t limit);
/* Until no event is left; false if limit passes first. */
bool scheduler_run_until_idle(struct scheduler *scheduler, usec_t limit);

uint64_t scheduler_events_fired(const struct scheduler *scheduler);

/* A hash of the time of every event so far, and of all that was noted: two runs that agree on it went the same way. */
uint64_t scheduler_trace(const struct scheduler *scheduler);
void scheduler_note(struct scheduler *scheduler, const void *data, size_t size);
