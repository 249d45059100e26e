#include "cli/daemon_client.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/json_bytes.h"
#include "cli/membership.h"
#include "cli/progress_bar.h"
#include "common/log.h"
#include "common/units.h"

#define PROGRESS_INTERVAL SECOND
#define ASSUMED_COLUMNS 80
#define ERASE_LINE "\r\033[K"

int daemon_status(const struct home *home, json_t **ret) {
        return control_ask(home->path, HOME_CONTROL_SOCKET, "status", ret);
}

int daemon_require_status(json_t **ret) {
        CLEANUP(home_free) struct home *home = NULL;

        int r = home_find(&home);
        if (r < 0)
                return r;
        r = daemon_status(home, ret);
        return r == -ESRCH ? daemon_complain_of_absence(home) : r;
}

int daemon_locate(struct home **ret_home, char **ret_mountpoint, struct cursor *ret_cursor) {
        CLEANUP(home_free) struct home *home = NULL;
        CLEANUP(json_decref) json_t *result = NULL;

        int r = home_find(&home);
        if (r < 0)
                return r;
        r = control_ask(home->path, HOME_CONTROL_SOCKET, "follow", &result);
        if (r < 0)
                return r == -ESRCH ? daemon_complain_of_absence(home) : r;

        CLEANUP(free) char *mountpoint = json_get_string(result, "mountpoint");
        if (!mountpoint || (ret_cursor && !json_get_cursor(result, "cursor", ret_cursor)))
                return log_failure(-EBADMSG,
                                   "the daemon's answer makes no sense; unmount, and mount with this version");
        *ret_home = TAKE(home);
        *ret_mountpoint = TAKE(mountpoint);
        return 0;
}

int daemon_ask_or_lock(struct home *home, const char *request, json_t **ret) {
        /* Each try for the lock takes a second. */
        for (usec_t waited = 0; waited < CONTROL_PATIENCE; waited += SECOND) {
                if (home->lock >= 0)
                        return 0;

                int r = control_ask(home->path, HOME_CONTROL_SOCKET, request, ret);
                if (r != -ESRCH)
                        return r < 0 ? r : 1;
                r = home_lock(home);
                if (r != -EBUSY)
                        return r;
        }
        return log_failure(-EBUSY,
                           "a process holds the home %s, but takes no requests; if it is a daemon that is starting, "
                           "run this again",
                           home->path);
}

int daemon_reload(struct home *home) {
        CLEANUP(json_decref) json_t *result = NULL;

        return daemon_ask_or_lock(home, "reload", &result);
}

int daemon_complain_of_absence(const struct home *home) {
        CLEANUP(free) char *membership = string_format("%s/" MEMBERSHIP_FILE, home->path);
        CLEANUP(free) char *server = string_format("%s/" HOME_SERVER_FOLDER, home->path);

        if (access(membership, F_OK) < 0)
                return log_failure(-ESRCH, "nothing is mounted; 'bluefs up ~/BlueFS' starts a volume on this machine, "
                                           "and 'bluefs join INVITATION' joins another's");
        return log_failure(-ESRCH, "no daemon runs for the home %s; start it with 'bluefs %s MOUNTPOINT'", home->path,
                           access(server, F_OK) == 0 ? "up" : "mount");
}

char *daemon_describe_pending(const json_t *status) {
        uint64_t changes = json_count_of(status, "pending_ops"), size = json_count_of(status, "pending_bytes");

        if (changes == 0 && size == 0)
                return NULL;
        return string_format("%" PRIu64 " change%s (%s)", changes, changes == 1 ? "" : "s", size_format(size).text);
}

/* Sets no status if the awaited answer comes first, as it does when the daemon ends. */
static int peek_at_status(const struct home *home, struct control_client *awaited, json_t **ret) {
        CLEANUP(control_client_free) struct control_client *client = NULL;

        int r = control_client_connect(home->path, HOME_CONTROL_SOCKET, &client);
        if (r >= 0)
                r = control_client_send(client, "status", NULL);
        if (r >= 0)
                control_client_wait(client, CONTROL_PATIENCE);
        if (r == -ESRCH || control_client_wait(awaited, 0))
                return 0;
        return r < 0 ? r : control_client_result(client, ret);
}

/* The first of the devices in question that is fetching what has affinity to it; or NULL. */
static const json_t *find_fetching(const json_t *status, const char *name) {
        const json_t *devices = json_object_get(status, "devices");

        for (size_t i = 0; i < json_array_size(devices); i++) {
                const json_t *device = json_array_get(devices, i);

                if (json_is_object(json_object_get(device, "fetching")) &&
                    (!name || strcmp(json_text_of(device, "name"), name) == 0))
                        return device;
        }
        return NULL;
}

static char *describe_fetching(const json_t *device, struct progress *progress) {
        const json_t *fetching = json_object_get(device, "fetching");

        if (json_flag_of(fetching, "counting"))
                return string_format("Counting what \"%s\" lacks", json_text_of(device, "name"));
        progress_note(progress, json_count_of(fetching, "fetched"), json_count_of(fetching, "wanted"),
                      PROGRESS_INTERVAL);

        CLEANUP(free) char *bar = progress_bar(progress);
        return string_format("%.12s %s", json_text_of(device, "name"), bar);
}

static char *describe_wait(const json_t *status, const struct waiting *waiting, struct progress *progress) {
        CLEANUP(free) char *pending = daemon_describe_pending(status);
        const json_t *device = find_fetching(status, waiting->device);

        if (device)
                return describe_fetching(device, progress);
        if (!json_flag_of(status, "connected"))
                return string_format("%s", json_flag_of(status, "offline") ? "Working offline"
                                                                           : "Trying to reach the server");
        return pending ? string_format("Sending %s", pending) : string_format("Catching up");
}

/* A line that has wrapped could not be erased. */
static void show_progress(const json_t *status, const struct waiting *waiting, struct progress *progress) {
        CLEANUP(free) char *line = describe_wait(status, waiting, progress);
        struct winsize window = {};

        (void) ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
        fprintf(stderr, ERASE_LINE "%.*s", (window.ws_col ?: ASSUMED_COLUMNS) - 1, line);
}

static int complain_of_server(const json_t *status) {
        const char *trouble = json_text_of(status, "trouble");

        if (*trouble != '\0')
                return log_failure(-ENETDOWN, "not in sync: %s", trouble);
        return log_failure(-ENETDOWN,
                           "not in sync: the server at %s has not answered; see that it runs and can be reached",
                           json_text_of(status, "server"));
}

int daemon_await(const struct home *home, struct control_client *client, const struct waiting *waiting, json_t **ret) {
        bool on_terminal = isatty(STDERR_FILENO), noticed = false;
        struct progress progress = {};
        usec_t out_of_reach = 0;

        for (usec_t waited = 0; waited < waiting->limit; waited += PROGRESS_INTERVAL) {
                bool answered = control_client_wait(client, PROGRESS_INTERVAL);
                if (on_terminal && waited > 0)
                        fputs(ERASE_LINE, stderr);
                if (answered)
                        break;

                CLEANUP(json_decref) json_t *status = NULL;
                int r = peek_at_status(home, client, &status);
                if (r < 0 && r != -ESRCH)
                        return r;
                if (!status)
                        continue;

                out_of_reach = json_flag_of(status, "connected") ? 0 : out_of_reach + PROGRESS_INTERVAL;
                if (out_of_reach >= waiting->out_of_reach)
                        return complain_of_server(status);

                if (waiting->notice && !noticed && json_is_null(json_object_get(status, "mountpoint"))) {
                        puts(waiting->notice);
                        fflush(stdout);
                        noticed = true;
                }
                if (on_terminal && waited + PROGRESS_INTERVAL < waiting->limit)
                        show_progress(status, waiting, &progress);
        }
        return control_client_result(client, ret);
}
