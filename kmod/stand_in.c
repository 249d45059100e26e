#include "kmod/stand_in.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/log.h"
#include "kmod/session.h"

#define MOMENT (2 * MILLISECOND)

struct stand_in {
        pid_t pid;
        int device;
        int lifeline; /* the write end of a pipe, which closes when the daemon dies */
};

void stand_in_refuse_request(int fd, void *buffer, size_t size) {
        const struct fuse_in_header *request = buffer;

        if (poll(&(struct pollfd){ fd, POLLIN }, 1, MOMENT / MILLISECOND) <= 0)
                return;

        if (read(fd, buffer, size) > 0) {
                /* The kernel rejects an answer to a request that takes none, and no harm is done. */
                struct fuse_out_header reply = { sizeof(reply), -ENOTCONN, request->unique };
                if (write(fd, &reply, sizeof(reply)) > 0 || errno != ENODEV)
                        return;
        }
        /* A connection that has ended polls as ready for ever. */
        usleep(MOMENT);
}

__attribute__((noreturn)) static void keep_watch(pid_t daemon, int device, int lifeline, void *buffer) {
        sigset_t all;
        char unused;

        sigfillset(&all);
        sigprocmask(SIG_SETMASK, &all, NULL);
        setsid();
        prctl(PR_SET_NAME, "bluefs-stand-in");

        if (dup2(lifeline, STDIN_FILENO) >= 0 && dup2(device, STDOUT_FILENO) >= 0) {
                closefrom(STDERR_FILENO);
                if (TEMP_FAILURE_RETRY(read(STDIN_FILENO, &unused, 1)) == 0)
                        while (getppid() == daemon)
                                stand_in_refuse_request(STDOUT_FILENO, buffer, KERNEL_REQUEST_SIZE_MAX);
        }
        _exit(EXIT_SUCCESS);
}

int stand_in_new(struct stand_in **ret) {
        CLEANUP(free) void *buffer = memory_allocate(KERNEL_REQUEST_SIZE_MAX);
        struct stand_in *result = NEW(struct stand_in);
        int ends[2] = { -1, -1 };
        pid_t daemon = getpid();

        result->device = open("/dev/fuse", O_RDWR | O_CLOEXEC | O_NONBLOCK);
        result->pid = result->device >= 0 && pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
        if (result->pid == 0)
                keep_watch(daemon, result->device, ends[0], buffer);

        int r = result->pid < 0 ? -errno : 0;
        result->lifeline = ends[1];
        if (ends[0] >= 0)
                close(ends[0]);
        if (r < 0) {
                stand_in_free(result);
                return log_error(r, "cannot start a process for the mount");
        }
        *ret = result;
        return 0;
}

void stand_in_free(struct stand_in *stand_in) {
        if (!stand_in)
                return;

        if (stand_in->pid > 0 && kill(stand_in->pid, SIGKILL) == 0)
                TEMP_FAILURE_RETRY(waitpid(stand_in->pid, NULL, 0));
        if (stand_in->device >= 0)
                close(stand_in->device);
        if (stand_in->lifeline >= 0)
                close(stand_in->lifeline);
        free(stand_in);
}

int stand_in_attach(struct stand_in *stand_in, int fd) {
        uint32_t original = (uint32_t) fd;

        /* Where the device cannot be cloned, only the protection against SIGKILL is lost. */
        return ioctl(stand_in->device, FUSE_DEV_IOC_CLONE, &original) < 0 ? fd : stand_in->device;
}
