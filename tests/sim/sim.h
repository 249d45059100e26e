/* The real server and real Wolverines in one process, on a virtual clock, network and disks. Whatever goes wrong in a
 * call that returns no result fails the test. */
#pragma once

#include "server/admin.h"
#include "server/server.h"
#include "tests/sim/kernel.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/sim/virtual_media.h"
#include "tests/sim/virtual_network.h"

/* Each client has a user id of its own, and a wall clock that is wrong in its own way. */
enum machine { DESKTOP, LAPTOP, TABLET, PHONE, GUEST, SERVER };

#define CLIENT_COUNT SERVER

/* Media that can be carried from client to client; see tests/sim/sticks.h. At first they are blank, and in none. */
enum stick { STICK, CARD, STICK_COUNT };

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
/* Invites and joins one more, which is none of the machines. Gives the means to connect as that, over link. */
struct dialer *sim_enrol(struct sim *sim, struct virtual_link *link, const char *name, struct enrolment *ret);
void sim_revoke(struct sim *sim, enum machine client);

enum ending { END_CLEANLY, END_BY_CRASH, END_BY_POWER_CUT };

/* A client's handles go with it. */
void sim_stop(struct sim *sim, enum machine machine, enum ending ending);
void sim_start(struct sim *sim, enum machine machine);
/* After a failure the machine does not run. */
int sim_try_start(struct sim *sim, enum machine machine);
void sim_restart(struct sim *sim, enum machine machine, enum ending ending);
bool sim_is_running(struct sim *sim, enum machine machine);

/* Its disk as it is at this instant, with what is not synced. The caller frees it. */
struct virtual_disk *sim_copy_disk(struct sim *sim, enum machine machine);
/* Gives a machine that does not run a copy of disk in place of its own: a server or a home, restored from a backup. */
void sim_restore(struct sim *sim, enum machine machine, const struct virtual_disk *disk);
/* Gives a client that does not run a copy of another's home, with its key and its name. sim_start() starts it. */
void sim_copy_home(struct sim *sim, enum machine from, enum machine to);
/* Sets its wall clock this many seconds ahead of true time, from now on. */
void sim_set_clock_error(struct sim *sim, enum machine machine, int64_t seconds);
/* For the faults that a test causes on purpose: shows nothing that the cores log, unless VERBOSE is set. */
void sim_expect_errors(struct sim *sim);
/* From now on a client's jobs can wait for a disk that has been slowed down. */
void sim_expect_slow_media(struct sim *sim);

/* Parts */

const char *sim_name(enum machine machine);
uid_t sim_user(enum machine client);
struct scheduler *sim_scheduler(struct sim *sim);
struct virtual_disk *sim_disk(struct sim *sim, enum machine machine);
struct virtual_media *sim_media(struct sim *sim, enum machine client);
struct virtual_disk *sim_stick(struct sim *sim, enum stick stick);
/* Makes a stick that is in no client and not open a copy of disk. */
void sim_overwrite_stick(struct sim *sim, enum stick stick, const struct virtual_disk *disk);
struct virtual_link *sim_link(struct sim *sim, enum machine client);
/* For its next start. */
struct wolverine_settings *sim_settings(struct sim *sim, enum machine client);
struct server_settings *sim_server_settings(struct sim *sim);
/* As for an administrator's command: a process beside the server, whether or not that runs. It is valid until the next
 * call of this, and until the server is stopped or restored. */
struct admin *sim_admin(struct sim *sim);
/* These are of a machine that runs. */
struct server *sim_server(struct sim *sim);
struct wolverine *sim_wolverine(struct sim *sim, enum machine client);
struct virtual_loop *sim_loop(struct sim *sim, enum machine machine);
struct kernel *sim_kernel(struct sim *sim, enum machine client);
struct wolverine_status sim_status(struct sim *sim, enum machine client);
/* Whether a client reports damage other than a torn journal, which any power cut may leave. */
bool sim_reports_lost_data(struct sim *sim, enum machine client);

/* Time */

usec_t sim_now(struct sim *sim);
void sim_wait(struct sim *sim, usec_t duration);
int sim_try_sync(struct sim *sim, enum machine client, usec_t timeout);
void sim_sync(struct sim *sim, enum machine client);
/* The clients that run send their changes, in the order of enum machine; then each learns the others'. */
void sim_settle(struct sim *sim);

/* For an hour, no disk is touched, no stick is open, nobody dials, and nothing happens but a rare ping on each
 * connection. */
void sim_check_idle(struct sim *sim);
/* Every invariant of the server's store holds. */
void sim_check_server(struct sim *sim);

/* Of the running server. Gives its result. */
int sim_purge(struct sim *sim, usec_t older_than);
