/* The real server and real Wolverines in one process, on a virtual clock, network and disks. Whatever goes wrong in a
 * call that returns no result fails the test. */
#pragma once

#include "tests/sim/kernel.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/sim/virtual_network.h"

/* Each client has a user id of its own, and a wall clock that is wrong in its own way. */
enum machine { DESKTOP, LAPTOP, TABLET, SERVER };

#define CLIENT_COUNT SERVER

struct sim;

/* The server runs, and has no clients yet. With VERBOSE=1 in the environment, all that the cores log is shown. */
struct sim *sim_new(uint64_t seed);
/* Stops all machines cleanly, and checks the server's store. */
void sim_free(struct sim *sim);
DEFINE_CLEANUP(struct sim *, sim_free)

/* Machines */

/* Invites a client, joins it and starts it. */
void sim_join(struct sim *sim, enum machine client);
void sim_join_read_only(struct sim *sim, enum machine client);
void sim_revoke(struct sim *sim, enum machine client);

enum ending { END_CLEANLY, END_BY_CRASH, END_BY_POWER_CUT };

/* A client's handles go with it. */
void sim_stop(struct sim *sim, enum machine machine, enum ending ending);
void sim_start(struct sim *sim, enum machine machine);
void sim_restart(struct sim *sim, enum machine machine, enum ending ending);

/* Parts */

const char *sim_name(enum machine machine);
uid_t sim_user(enum machine client);
struct scheduler *sim_scheduler(struct sim *sim);
struct virtual_disk *sim_disk(struct sim *sim, enum machine machine);
struct virtual_link *sim_link(struct sim *sim, enum machine client);
/* For its next start. */
struct wolverine_settings *sim_settings(struct sim *sim, enum machine client);
/* These three are of a machine that runs. */
struct virtual_loop *sim_loop(struct sim *sim, enum machine machine);
struct kernel *sim_kernel(struct sim *sim, enum machine client);
struct wolverine_status sim_status(struct sim *sim, enum machine client);

/* Time */

usec_t sim_now(struct sim *sim);
void sim_wait(struct sim *sim, usec_t duration);
int sim_try_sync(struct sim *sim, enum machine client, usec_t timeout);
void sim_sync(struct sim *sim, enum machine client);
/* The clients that run send their changes, in the order of enum machine; then each learns the others'. */
void sim_settle(struct sim *sim);

/* For an hour, no disk is touched, nobody dials, and nothing happens but a rare ping on each connection. */
void sim_check_idle(struct sim *sim);
/* Every invariant of the server's store holds. */
void sim_check_server(struct sim *sim);
