#include "cli/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/folder.h"
#include "common/log.h"

void process_prepare_to_serve(void) {
        struct rlimit files;

        if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
                files.rlim_cur = files.rlim_max;
                setrlimit(RLIMIT_NOFILE, &files);
        }
        signal(SIGPIPE, SIG_IGN);
        signal(SIGXFSZ, SIG_IGN);
        /* If it came ignored, no child's exit status could be had. */
        signal(SIGCHLD, SIG_DFL);
}

int stop_signals_watch(struct stop_signals *signals, struct event_loop *events, void (*stop)(void *context),
                       void *context) {
        static const int numbers[ELEMENTS(signals->watches)] = { SIGTERM, SIGINT, SIGHUP };

        for (size_t i = 0; i < ELEMENTS(numbers); i++) {
                struct sigaction inherited;
                if (numbers[i] == SIGHUP && sigaction(SIGHUP, NULL, &inherited) == 0 && inherited.sa_handler == SIG_IGN)
                        continue;

                int r = event_loop_watch_signal(events, numbers[i], stop, context, &signals->watches[i]);
                if (r < 0)
                        return log_error(r, "cannot watch for signals");
        }
        return 0;
}

void stop_signals_release(struct stop_signals *signals) {
        for (size_t i = 0; i < ELEMENTS(signals->watches); i++)
                watch_free(TAKE(signals->watches[i]));
}

static int wait_until_ready(pid_t child, int fd) {
        char ready;
        int status = 0;

        if (TEMP_FAILURE_RETRY(read(fd, &ready, 1)) == 1)
                return 0;
        if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0 || (WIFEXITED(status) && WEXITSTATUS(status) != 0))
                return -ECHILD;
        return log_failure(-ECHILD, "the daemon ended as it started (%s); run mount with --foreground to see more",
                           WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it was told to stop");
}

/* Whoever waits for the end of the caller's output, such as make or ssh, must not wait for the daemon. */
static void leave_caller(int kept) {
        setsid();
        close_range(STDERR_FILENO + 1, (unsigned) kept - 1, 0);
        close_range((unsigned) kept + 1, ~0U, 0);

        SCOPED(descriptor_close) int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
        if (nothing >= 0) {
                dup2(nothing, STDIN_FILENO);
                dup2(nothing, STDOUT_FILENO);
        }
}

int process_detach(int *ret_fd) {
        int ends[2];

        fflush(NULL);
        if (pipe2(ends, O_CLOEXEC) < 0)
                return log_error(-errno, "cannot start the daemon");

        pid_t child = fork();
        if (child == 0) {
                close(ends[0]);
                leave_caller(ends[1]);
                *ret_fd = ends[1];
                return 1;
        }

        int r = child < 0 ? log_error(-errno, "cannot start the daemon") : 0;
        close(ends[1]);
        if (r >= 0)
                r = wait_until_ready(child, ends[0]);
        close(ends[0]);
        return r;
}

void process_report_ready(int *fd) {
        if (write(*fd, "", 1) < 0)
                log_debug("nobody waits for the daemon's start");
        descriptor_close(fd);
}
