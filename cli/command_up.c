#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/daemon_client.h"
#include "cli/folder.h"
#include "cli/host_addresses.h"
#include "cli/option_values.h"
#include "cli/service.h"

static void print_directions(const struct home *home, const char *mountpoint, const json_t *status, bool was_up) {
        CLEANUP(free) char *bluefs = home_invocation(home);
        CLEANUP(free) char *server_path = string_format("%s/" HOME_SERVER_FOLDER, home->path);
        CLEANUP(free) char *server = text_for_shell(server_path);
        CLEANUP(free) char *folder = text_for_shell(mountpoint);
        struct address listen = {};

        printf("BlueFS is %sup. Your folder is %s\nIts data is kept in %s\n\n", was_up ? "already " : "", folder,
               server);

        if (address_parse(json_text_of(status, "listen"), &listen) < 0 || address_is_loopback(&listen))
                printf("To add a second machine, let the server listen on the network, and print an invitation:\n"
                       "  %s unmount\n  %s up %s --listen 0.0.0.0:%d\n",
                       bluefs, bluefs, folder, DEFAULT_PORT);
        else
                printf("The server listens on %s. To add a second machine, print an invitation:\n",
                       address_format(&listen).text);

        printf("  %s server invite %s\n", bluefs, server);

        const char *there = program_is_installed() ? "bluefs" : "build/bluefs";
        puts(program_is_installed() ? "Then, on the other machine:"
                                    : "Then, on the other machine, in a copy of BlueFS's source:\n  make deps && make");
        printf("  %s join INVITATION\n  mkdir -p ~/BlueFS && %s mount ~/BlueFS\n\nTo stop:\n  %s unmount\n", there,
               there, bluefs);
}

static bool listens_as_asked(const json_t *status, const struct address *asked) {
        struct address actual;

        return asked->host[0] == '\0' ||
               (address_parse(json_text_of(status, "listen"), &actual) >= 0 && strcmp(actual.host, asked->host) == 0 &&
                (asked->port == 0 || asked->port == actual.port));
}

static int report(const struct home *home, const struct service_options *options, const json_t *status, bool was_up) {
        CLEANUP(free) char *mountpoint = realpath(options->mountpoint, NULL);
        CLEANUP(json_decref) json_t *asked = text_for_json(mountpoint);
        const json_t *actual = json_object_get(status, "mountpoint");

        if (!json_is_string(actual))
                return log_failure(-EBUSY,
                                   "the daemon is stopping; run 'bluefs unmount' to wait for that, then try again");
        if (!json_equal(asked, actual))
                return log_failure(-EBUSY,
                                   "this home is already mounted on %s; use that, run 'bluefs unmount' first, or set "
                                   "BLUEFS_HOME to another folder for a second volume",
                                   json_string_value(actual));
        if (!json_is_string(json_object_get(status, "listen")))
                return log_failure(
                        -EBUSY,
                        "%s is already mounted, by 'bluefs mount' and from the server at %s; use it as it is, "
                        "or run 'bluefs unmount' first",
                        mountpoint, json_text_of(status, "server"));
        if (!listens_as_asked(status, &options->listen))
                return log_failure(-EBUSY, "BlueFS is already up, but listens on %s; run 'bluefs unmount' first",
                                   json_text_of(status, "listen"));

        print_directions(home, mountpoint, status, was_up);
        return 0;
}

/* Gives what service_run() gives. */
static int start(struct home *home, const struct service_options *options) {
        bool is_new = access(options->mountpoint, F_OK) < 0 && errno == ENOENT;
        pid_t caller = getpid();

        int r = folder_make(options->mountpoint, ACCESSPERMS);
        if (r < 0)
                return log_failure(r, "cannot make the mount point %s (%s); choose a place where you may write",
                                   options->mountpoint, strerror(-r));

        r = service_run(home, options);
        if (r < 0 && is_new && getpid() == caller)
                rmdir(options->mountpoint);
        return r;
}

int command_up(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;
        CLEANUP(json_decref) json_t *status = NULL;
        struct service_options options = {
                .mountpoint = arguments->operands.items[0],
                .foreground = arguments_option(arguments, "foreground"),
                .allow_other = arguments_option(arguments, "allow-other"),
                .no_hotplug = arguments_option(arguments, "no-hotplug"),
                .embeds_server = true,
        };

        if (option_address(arguments, "listen", &options.listen) == EXIT_USAGE)
                return EXIT_USAGE;

        int r = home_find(&home);
        if (r < 0)
                return r;
        r = daemon_status(home, &status);
        /* In the foreground, one that runs is left to refuse a second. */
        if (r != -ESRCH && !options.foreground)
                return r < 0 ? r : report(home, &options, status, true);

        r = start(home, &options);
        if (r <= 0)
                return r;
        r = daemon_status(home, &status);
        if (r < 0)
                return r == -ESRCH ? daemon_complain_of_absence(home) : r;
        return report(home, &options, status, false);
}
