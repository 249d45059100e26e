/* Puts a command's inquiries to the server, through the home's daemon. Each call logs why it failed, unless it says
 * otherwise. */
#pragma once

#include "cli/daemon_client.h"
#include "common/inquiry.h"

struct inquirer {
        struct home *home;
        char *mountpoint;
        struct cursor cursor; /* this machine's, as last heard */
        bool has_sent;        /* this machine's pending changes */
        struct writer answer; /* from which the last answer borrows */
};

/* ret is zeroed, and is to be released either way. */
int inquirer_open(struct inquirer *ret);
void inquirer_release(struct inquirer *inquirer);

/* Sends this machine's pending changes before the first. Gives up within seconds if there is no server. */
int inquirer_ask(struct inquirer *inquirer, const struct inquiry *inquiry, struct answer *ret);
/* Gives the inquiry its id, and returns once the mount shows the result. */
int inquirer_change(struct inquirer *inquirer, struct inquiry *inquiry, struct answer *ret);

/* For a command that outlasts an outage. Neither of these is logged: -ENETDOWN, or -ESRCH if the daemon has ended. */
int inquirer_try(struct inquirer *inquirer, const struct inquiry *inquiry, struct answer *ret);
/* Waits until the server is connected, and this machine's cursor is another than after. -ESRCH as above; or -EPIPE, not
 * logged, as soon as nobody reads standard output. */
int inquirer_follow(struct inquirer *inquirer, struct cursor after);
