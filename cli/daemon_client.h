/* What the commands that talk to a home's daemon share. */
#pragma once

#include "cli/control_client.h"
#include "cli/home.h"
#include "common/ids.h"

/* -ESRCH, not logged, if no daemon runs. */
int daemon_status(const struct home *home, json_t **ret);
/* The same for the home that commands use, and logs every failure. */
int daemon_require_status(json_t **ret);
/* Finds that home, and asks its daemon where it is mounted and where its cursor is. ret_cursor may be NULL. Logs every
 * failure. */
int daemon_locate(struct home **ret_home, char **ret_mountpoint, struct cursor *ret_cursor);
/* Puts a request to the daemon, and gives 1; or if none runs, locks the home so that none starts, and gives 0. Waits
 * for one that is starting or ending. Logs why it failed, as does the next. */
int daemon_ask_or_lock(struct home *home, const char *request, json_t **ret);
/* Has the daemon take up a changed membership or choices. 1 if one runs, else 0. */
int daemon_reload(struct home *home);
/* Says that none runs, and what to do. Yields -ESRCH. */
int daemon_complain_of_absence(const struct home *home);

/* From a status, as in "3 changes (1.5 MiB)"; NULL if nothing is pending. The caller frees it. */
char *daemon_describe_pending(const json_t *status);

struct waiting {
        usec_t limit;        /* in all; or USEC_NEVER */
        usec_t out_of_reach; /* gives up once the server has been for this long; or USEC_NEVER */
        const char *notice;  /* printed once if the wait goes on after the mount has gone; or NULL */
        const char *device;  /* the one whose fetching is waited for; NULL for all */
};

/* Waits for the answer to a request that may take long, and shows a terminal what is left to send or to fetch. Logs why
 * it failed, but for -ESRCH: the daemon has died. */
int daemon_await(const struct home *home, struct control_client *client, const struct waiting *waiting, json_t **ret);
