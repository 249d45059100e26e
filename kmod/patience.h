/* How long a call goes on waiting after its caller got a signal. A local disk never gives EINTR, and the kernel does
 * not restart a FUSE call for SA_RESTART, so few programs are ready for it. */
#pragma once

#include <sys/types.h>

#include "common/clock.h"

/* Each counts from the start of the call. */
#define PATIENCE_DYING ((usec_t) 0)
#define PATIENCE_SIGNALLED SECOND
/* For signals that never mean "stop", such as SIGCHLD. Short enough for a suspend, which allows 20 s. */
#define PATIENCE_ROUTINE (10 * SECOND)

/* status is the text of /proc/TID/status. */
usec_t patience_of_status(const char *status);
usec_t patience_of_thread(pid_t thread);
