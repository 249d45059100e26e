#include "kmod/patience.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BIT(signal) ((uint64_t) 1 << ((signal) - (1)))
#define ROUTINE_SIGNALS                                                                                                \
        (BIT(SIGCHLD) | BIT(SIGURG) | BIT(SIGWINCH) | BIT(SIGPROF) | BIT(SIGVTALRM) | BIT(SIGIO) | BIT(SIGCONT))

static uint64_t signal_set(const char *status, const char *field) {
        const char *line = strstr(status, field);
        return line ? strtoull(line + strlen(field), NULL, 16) : 0;
}

usec_t patience_of_status(const char *status) {
        uint64_t pending = signal_set(status, "\nSigPnd:") | signal_set(status, "\nShdPnd:");
        pending &= ~signal_set(status, "\nSigBlk:");

        /* The kernel marks each thread of a process that a signal is about to end with SIGKILL. */
        if (pending & BIT(SIGKILL))
                return PATIENCE_DYING;
        return pending != 0 && (pending & ~ROUTINE_SIGNALS) == 0 ? PATIENCE_ROUTINE : PATIENCE_SIGNALLED;
}

usec_t patience_of_thread(pid_t thread) {
        char path[64], status[8192] = "";

        snprintf(path, sizeof(path), "/proc/%ld/status", (long) thread);
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
                return PATIENCE_SIGNALLED;

        ssize_t size = read(fd, status, sizeof(status) - 1);
        close(fd);
        return size > 0 ? patience_of_status(status) : PATIENCE_SIGNALLED;
}
