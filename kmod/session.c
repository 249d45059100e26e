/* The connection to the kernel: mounting, the terms agreed in INIT, reading requests, and the end. */
#include "kmod/session.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/log.h"
#include "kmod/upcall.h"

/* Then the network and the control socket have their turn. */
#define REQUESTS_PER_WAKEUP 32
/* Read-ahead that waits for the network must not use up the slots that cached reads need. */
#define BACKGROUND_REQUESTS_MAX 1024
#define THREAD_PATIENCE (3 * SECOND)

static const struct fuse_in_header *current_header(const struct kmod *kmod) {
        return kmod->buffer;
}

static const void *current_arguments(const struct kmod *kmod) {
        return current_header(kmod) + 1;
}

bool kmod_write_drops_privileges(const struct kmod *kmod) {
        const struct fuse_write_in *write = current_arguments(kmod);
        return write->write_flags & FUSE_WRITE_KILL_SUIDGID;
}

void kmod_negotiate(void *context, struct fuse_conn_info *connection) {
        struct kmod *kmod = context;

        /* libfuse's own choice is replaced, not amended. ATOMIC_O_TRUNC would leave truncation to an OPEN that is never
         * sent, and AUTO_INVAL_DATA would drop a file's pages after each of this machine's own writes. */
        connection->want = connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_PARALLEL_DIROPS |
                                                  FUSE_CAP_READDIRPLUS | FUSE_CAP_CACHE_SYMLINKS);
        connection->max_write = MIN(connection->max_write, REQUEST_DATA_SIZE_MAX);
        connection->max_background = BACKGROUND_REQUESTS_MAX;
        kmod->kernel_skips_open = connection->capable & FUSE_CAP_NO_OPEN_SUPPORT;
        kmod->kernel_skips_opendir = connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
}

/* libfuse has no way to ask for KILLPRIV_V2, without which every write is preceded by a GETXATTR. */
static void amend_init_reply(const struct kmod *kmod, struct iovec *parts, int count) {
        const struct fuse_init_in *offer = current_arguments(kmod);

        if (count < 2 || parts[1].iov_len < FUSE_COMPAT_22_INIT_OUT_SIZE)
                return;
        struct fuse_init_out *reply = parts[1].iov_base;
        reply->flags |= offer->flags & FUSE_HANDLE_KILLPRIV_V2;
}

static ssize_t write_reply(int fd, struct iovec *parts, int count, void *context) {
        const struct kmod *kmod = context;

        if (!kmod->initialised && current_header(kmod)->opcode == FUSE_INIT)
                amend_init_reply(kmod, parts, count);
        return writev(fd, parts, count);
}

static ssize_t read_request(int fd, void *buffer, size_t size, void *context) {
        (void) context;
        return read(fd, buffer, size);
}

static void dispatch(struct kmod *kmod, size_t size) {
        fuse_session_process_buf(kmod->session, &(struct fuse_buf){ .mem = kmod->buffer, .size = size });

        if (!kmod->initialised && current_header(kmod)->opcode == FUSE_INIT) {
                kmod->initialised = true;
                negative_entries_start(&kmod->negative, kmod->handler->ready, kmod->context);
        }
}

/* As read(). */
static ssize_t read_next(struct kmod *kmod) {
        int fd = fuse_session_fd(kmod->session);

        ssize_t size = read(fd, kmod->buffer, KERNEL_REQUEST_SIZE_MAX);
        if (size >= 0 || errno != EAGAIN || !lingering_is_due(&kmod->lingering))
                return size;

        usec_t start = loop_now(kmod->loop), elapsed;
        int error;
        do {
                sched_yield();
                size = read(fd, kmod->buffer, KERNEL_REQUEST_SIZE_MAX);
                error = errno;
                elapsed = loop_now(kmod->loop) - start;
        } while (size < 0 && error == EAGAIN && elapsed < LINGER_TIME);

        lingering_note(&kmod->lingering, size >= 0, elapsed);
        errno = error;
        return size;
}

static void on_readable(void *context) {
        struct kmod *kmod = context;

        for (unsigned i = 0; i < REQUESTS_PER_WAKEUP; i++) {
                ssize_t size = read_next(kmod);
                if (size < 0 && (errno == EAGAIN || errno == EINTR || errno == ENOENT))
                        return;
                if (size < 0 && errno != ENODEV && errno != ECONNABORTED)
                        log_error(-errno, "cannot read the kernel's requests");
                if (size >= (ssize_t) sizeof(struct fuse_in_header))
                        dispatch(kmod, (size_t) size);

                if (size <= 0 || fuse_session_exited(kmod->session)) {
                        watch_free(TAKE(kmod->watch));
                        kmod->handler->ended(kmod->context);
                        return;
                }
        }
}

/* libfuse and fusermount3 explain a failure on standard error, in lines of their own. */
static int mount_quietly(struct kmod *kmod) {
        int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
        int captured = memfd_create("complaint", MFD_CLOEXEC);
        bool capturing = saved >= 0 && captured >= 0 && dup2(captured, STDERR_FILENO) >= 0;

        int r = fuse_session_mount(kmod->session, kmod->path);

        char complaint[512] = "";
        if (capturing) {
                dup2(saved, STDERR_FILENO);
                if (pread(captured, complaint, sizeof(complaint) - 1, 0) > 0)
                        complaint[strcspn(complaint, "\n")] = '\0';
        }
        if (saved >= 0)
                close(saved);
        if (captured >= 0)
                close(captured);

        if (r < 0)
                return log_failure(-EPERM,
                                   "cannot mount on %s (%s); choose a folder of your own on a local disk, and in a "
                                   "container grant /dev/fuse and CAP_SYS_ADMIN",
                                   kmod->path, complaint);
        return 0;
}

static int start_session(struct kmod *kmod, const struct mount_options *mount) {
        CLEANUP(free)
        char *flags =
                string_format("-odefault_permissions,noatime,subtype=" MOUNT_SUBTYPE ",fsname=%s%s%s", mount->source,
                              mount->allow_other ? ",allow_other" : "", mount->read_only ? ",ro" : "");
        char program[] = MOUNT_SUBTYPE;
        char *words[] = { program, flags, NULL };
        struct fuse_args arguments = FUSE_ARGS_INIT(2, words);

        kmod->session = fuse_session_new(&arguments, &kmod_operations, sizeof(kmod_operations), kmod);
        fuse_opt_free_args(&arguments);
        if (!kmod->session)
                return log_failure(-EINVAL, "libfuse refuses the options %s; install libfuse 3.14 or later", flags);

        int r = mount_quietly(kmod);
        if (r < 0)
                return r;

        static const struct fuse_custom_io io = { .writev = write_reply, .read = read_request };
        r = fuse_session_custom_io(kmod->session, &io, fuse_session_fd(kmod->session));
        return r < 0 ? log_error(r, "cannot set up the mount") : 0;
}

int kmod_open(const struct kmod_options *options, struct kmod **ret) {
        struct kmod *kmod = NEW(struct kmod);
        kmod->loop = event_loop_interface(options->events);
        kmod->wolverine = options->wolverine;
        kmod->stand_in = options->stand_in;
        kmod->handler = options->handler;
        kmod->context = options->context;
        kmod->path = string_format("%s", options->mount.path);
        kmod->source = string_format("%s", options->mount.source);
        kmod->buffer = memory_zeroed(1, KERNEL_REQUEST_SIZE_MAX);

        int r = start_session(kmod, &options->mount);
        if (r < 0) {
                kmod_close(kmod);
                return r;
        }

        int fd = fuse_session_fd(kmod->session);
        int device = stand_in_attach(kmod->stand_in, fd);
        r = notifier_new(options->events, kmod->wolverine, device, kmod->source, &kmod->notifier);
        if (r >= 0)
                r = write_back_init(&kmod->write_back, options->events, device, kmod->source);
        if (r >= 0)
                r = event_loop_watch(options->events, fd, on_readable, kmod, &kmod->watch);
        if (r < 0) {
                kmod_close(kmod);
                return log_error(r, "cannot serve the mount");
        }

        negative_entries_init(&kmod->negative, kmod->loop, kmod->wolverine, kmod->notifier);
        *ret = kmod;
        return 0;
}

static bool stop_threads(struct kmod *kmod) {
        bool write_back_has_ended = kernel_thread_stop(kmod->write_back.thread);

        return notifier_stop(kmod->notifier) && write_back_has_ended;
}

/* A thread may be blocked behind a request that has not been read yet, so requests are answered until it is out. False
 * if one is left behind. */
static bool end_threads(struct kmod *kmod) {
        int fd = fuse_session_fd(kmod->session);
        usec_t deadline = loop_now(kmod->loop) + THREAD_PATIENCE;

        fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
        while (!stop_threads(kmod) && loop_now(kmod->loop) < deadline)
                stand_in_refuse_request(fd, kmod->buffer, KERNEL_REQUEST_SIZE_MAX);

        bool write_back_has_ended = write_back_release(&kmod->write_back);
        return notifier_free(TAKE(kmod->notifier)) && write_back_has_ended;
}

/* libfuse would unmount whatever is at the path by now, unless its descriptor polls as an error. So the connection is
 * ended by putting a broken pipe in its place. */
static void end_connection(struct kmod *kmod) {
        int fd = fuse_session_fd(kmod->session), ends[2];

        if (pipe2(ends, O_CLOEXEC) < 0)
                return;
        close(ends[0]);
        if (dup3(ends[1], fd, O_CLOEXEC) >= 0)
                fuse_session_unmount(kmod->session);
        close(ends[1]);
}

void kmod_close(struct kmod *kmod) {
        if (!kmod)
                return;

        bool threads_have_ended = true;
        watch_free(kmod->watch);
        if (kmod->session && fuse_session_fd(kmod->session) >= 0) {
                /* Keeps libfuse from complaining of answers that the kernel no longer takes. */
                fuse_session_exit(kmod->session);
                upcalls_abandon(kmod);
                negative_entries_release(&kmod->negative);
                threads_have_ended = end_threads(kmod);
                stand_in_free(TAKE(kmod->stand_in));
                end_connection(kmod);

                int r = mountpoint_detach(kmod->source, DETACH_EVEN_IF_BUSY);
                if (r < 0)
                        log_error(r, "cannot unmount %s", kmod->path);
        }
        if (kmod->session)
                fuse_session_destroy(kmod->session);
        stand_in_free(kmod->stand_in);
        if (!threads_have_ended)
                return;
        free(kmod->buffer);
        free(kmod->source);
        free(kmod->path);
        free(kmod);
}

void kmod_write_back(struct kmod *kmod, void (*done)(void *context), void *context) {
        write_back_wait(&kmod->write_back, done, context);
}

void kmod_wait_for_caches(struct kmod *kmod, void (*done)(void *context), void *context) {
        notifier_wait(kmod->notifier, negative_entries_time_left(&kmod->negative), done, context);
}

void kmod_cancel_wait(struct kmod *kmod, const void *context) {
        waiters_cancel(&kmod->write_back.waiters, context);
        notifier_cancel_wait(kmod->notifier, context);
}
