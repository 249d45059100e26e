#include <errno.h>

#include "cli/daemon_client.h"
#include "cli/option_values.h"

/* With no --timeout. */
#define OUT_OF_REACH_LIMIT (10 * SECOND)

int command_sync(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;
        CLEANUP(control_client_free) struct control_client *client = NULL;
        CLEANUP(json_decref) json_t *result = NULL;
        usec_t timeout = 0;

        if (option_duration(arguments, "timeout", SECOND, &timeout) == EXIT_USAGE)
                return EXIT_USAGE;

        int r = home_find(&home);
        if (r < 0)
                return r;
        r = control_client_connect(home->path, HOME_CONTROL_SOCKET, &client);
        if (r < 0)
                return r == -ESRCH ? daemon_complain_of_absence(home) : r;
        r = control_client_send(client, "sync", json_pack("{sI}", "timeout_us", (json_int_t) timeout));
        if (r < 0)
                return r;

        struct waiting waiting = {
                .limit = timeout > 0 ? timeout + CONTROL_PATIENCE : USEC_NEVER,
                .out_of_reach = timeout > 0 ? USEC_NEVER : OUT_OF_REACH_LIMIT,
        };
        r = daemon_await(home, client, &waiting, &result);
        return r == -ESRCH ? daemon_complain_of_absence(home) : r;
}
