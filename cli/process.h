/* What the daemon and the server both need of their process. */
#pragma once

#include "common/event_loop.h"

/* Raises the limit on open files as far as it goes, and has a broken pipe or a file size limit give errors, not
 * signals. */
void process_prepare_to_serve(void);

/* SIGTERM, SIGINT and SIGHUP. Zeroed, it watches nothing. */
struct stop_signals {
        struct watch *watches[3];
};

/* Leaves SIGHUP ignored under nohup. Logs why it failed. */
int stop_signals_watch(struct stop_signals *signals, struct event_loop *events, void (*stop)(void *context),
                       void *context);
void stop_signals_release(struct stop_signals *signals);

/* Continues in a new process, in a session of its own, with standard error but no other descriptor of the caller's.
 * There it gives 1 and a descriptor for process_report_ready(). The caller's process waits, and gives 0 once that has
 * been called, or a negative errno if the new one has ended, after saying why. Call it before any thread starts. */
int process_detach(int *ret_fd);
/* Closes the descriptor. */
void process_report_ready(int *fd);
