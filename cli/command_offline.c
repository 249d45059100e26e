#include <stdio.h>

#include "cli/choices.h"
#include "cli/command.h"
#include "cli/daemon_client.h"

static int choose(bool offline) {
        CLEANUP(home_free) struct home *home = NULL;
        struct choices choices;

        int r = choices_begin_change(&home, &choices);
        if (r < 0)
                return r;

        choices.offline = offline;
        r = choices_save(home->path, &choices);
        if (r >= 0)
                r = daemon_reload(home);
        if (r < 0)
                return r;

        puts(offline ? "Offline. Changes wait on this machine until 'bluefs online'."
             : r > 0 ? "Online. 'bluefs sync' waits until the server has all changes."
                     : "Online from the next mount.");
        return 0;
}

int command_offline(const struct arguments *arguments) {
        (void) arguments;
        return choose(true);
}

int command_online(const struct arguments *arguments) {
        (void) arguments;
        return choose(false);
}
