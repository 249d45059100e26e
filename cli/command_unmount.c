#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/daemon_client.h"
#include "cli/folder.h"
#include "kmod/mountpoint.h"

/* For its parent to collect the daemon's exit status, after which its pid is gone too. */
#define REAPING_PATIENCE (20 * MILLISECOND)
#define EXIT_PATIENCE SECOND

/* 0 if it has not. */
static int ends_soon(int process) {
        int r = TEMP_FAILURE_RETRY(poll(&(struct pollfd){ process, POLLIN }, 1, EXIT_PATIENCE / MILLISECOND));

        return r < 0 ? log_error(-errno, "cannot wait for the daemon") : r;
}

/* The lock is the last thing that a daemon lets go of. A thread that hangs in a medium may keep its process from ending
 * long after that. */
static int wait_for_end(struct home *home, pid_t pid, int process) {
        int r = process < 0 ? 0 : ends_soon(process);
        if (r == 0) {
                while ((r = home_lock(home)) == -EBUSY)
                        continue;
                if (r >= 0 && process >= 0)
                        r = ends_soon(process);
        }
        if (r <= 0)
                return r;

        for (usec_t waited = 0; waited < REAPING_PATIENCE && kill(pid, 0) == 0; waited += MILLISECOND)
                usleep(MILLISECOND);
        return 0;
}

static void report(const json_t *status) {
        CLEANUP(free) char *pending = daemon_describe_pending(status);
        CLEANUP(free) char *trouble = text_for_terminal(json_text_of(status, "trouble"));

        if (!pending)
                return;
        printf("Unmounted. Not sent, and waiting in the journal for the next mount: %s.\n", pending);
        if (*trouble != '\0')
                printf("Why: %s\n", trouble);
}

static int stop_daemon(struct home *home, struct control_client *client, bool force) {
        static const struct waiting waiting = {
                .limit = USEC_NEVER,
                .out_of_reach = USEC_NEVER,
                .notice = "Sending what is pending. Ctrl-C leaves the rest in the journal, for the next mount.",
        };
        CLEANUP(json_decref) json_t *status = NULL;
        pid_t pid = control_client_peer(client);
        SCOPED(descriptor_close) int process = (int) syscall(SYS_pidfd_open, pid, 0);

        int r = control_client_send(client, "unmount", json_pack("{sb}", "force", force));
        if (r >= 0)
                r = daemon_await(home, client, &waiting, &status);
        if (r >= 0)
                r = wait_for_end(home, pid, process);
        if (r >= 0)
                report(status);
        return r;
}

/* -EBUSY, not logged, if a daemon has the home after all. */
static int clear_dead_mount(struct home *home) {
        int r = home->exists ? home_lock(home) : 0;
        if (r < 0)
                return r;

        r = home->exists ? mountpoint_detach(home->mount_source, DETACH_DEAD) : 0;
        if (r < 0)
                return log_failure(-EIO,
                                   "cannot clear the mount that a dead daemon left (%s); try fusermount3 -uz on it",
                                   strerror(-r));
        puts(r > 0 ? "Cleared the mount that a dead daemon left. What it had not sent waits in the journal."
                   : "Nothing is mounted.");
        return 0;
}

int command_unmount(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;

        int r = home_find(&home);
        if (r < 0)
                return r;
        /* This process must not be what keeps the mount busy. */
        if (chdir("/") < 0)
                return log_error(-errno, "cannot leave the working directory");

        /* A daemon that is starting or ending has the lock, but no socket. Each try for the lock takes a second. */
        for (usec_t waited = 0; waited < CONTROL_PATIENCE; waited += SECOND) {
                CLEANUP(control_client_free) struct control_client *client = NULL;

                r = control_client_connect(home->path, HOME_CONTROL_SOCKET, &client);
                if (r >= 0)
                        r = stop_daemon(home, client, arguments_option(arguments, "force"));
                if (r != -ESRCH)
                        return r;
                r = clear_dead_mount(home);
                if (r != -EBUSY)
                        return r;
        }
        return log_failure(r, "a process holds the home %s, but takes no requests; if it is a daemon, send it SIGTERM",
                           home->path);
}
