/* One machine's loop, in virtual time. Timers fire a little late, and a job's run and its done are two events, each
 * after a seeded delay, so that different seeds meet different races.
 *
 * To kill a core and leak nothing: cut its disk and its network off, so that they fail every call and keep nothing;
 * kill its loop; then close the core as usual. */
#pragma once

#include "common/loop.h"
#include "tests/sim/scheduler.h"

struct virtual_loop;

struct virtual_loop *virtual_loop_new(struct scheduler *scheduler);
/* Fails the test if a timer still runs or a worker is left. */
void virtual_loop_free(struct virtual_loop *loop);
DEFINE_CLEANUP(struct virtual_loop *, virtual_loop_free)

struct loop *virtual_loop_interface(struct virtual_loop *loop);

/* Its wall clock runs this far ahead of true time, or behind it. At first, 0. */
void virtual_loop_set_wall_offset(struct virtual_loop *loop, int64_t seconds);
/* Each job waits at least this long before it runs, as behind a slow medium. At first, 0. */
void virtual_loop_set_job_delay(struct virtual_loop *loop, usec_t delay);

/* From now on a job can wait half way, in virtual_job_wait(). That makes each job cost more. */
void virtual_loop_let_jobs_wait(struct virtual_loop *loop);
/* Its core is about to be closed, and no job waits any more. Until then, to free a worker whose job hangs fails the
 * test: that would hold up the loop. */
void virtual_loop_wind_down(struct virtual_loop *loop);

/* The jobs that wait for one thing. Empty when zeroed. */
struct job_waiters {
        struct virtual_worker *first;
};

/* Suspends the job that calls it for a duration, or until it is woken; the loop goes on meanwhile. Any other caller
 * does not wait, and fails the test if the duration is USEC_NEVER. */
void virtual_job_wait(struct job_waiters *waiters, usec_t duration);
void virtual_jobs_wake(struct job_waiters *waiters);

/* None of its timers or jobs fires any more, though worker_free() still ends the jobs that remain. */
void virtual_loop_kill(struct virtual_loop *loop);
