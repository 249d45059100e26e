#include "cli/command.h"
#include "cli/service.h"

int command_mount(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;
        struct service_options options = {
                .mountpoint = arguments->operands.items[0],
                .foreground = arguments_option(arguments, "foreground"),
                .allow_other = arguments_option(arguments, "allow-other"),
                .no_hotplug = arguments_option(arguments, "no-hotplug"),
        };

        int r = home_find(&home);
        if (r >= 0)
                r = service_run(home, &options);
        return MIN(r, 0);
}
