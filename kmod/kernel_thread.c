#include "kmod/kernel_thread.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct kernel_thread {
        pthread_t id;
        int device, finished;
        struct watch *watch;
        struct kernel_task task;

        sem_t started, wanted;
        atomic_bool stopping, task_is_finished;
        bool busy, running;
};

/* Before Linux 5.9 the table stays shared, and only the protection against SIGKILL is lost. */
static void keep_only_own_descriptors(const struct kernel_thread *thread) {
        unsigned low = (unsigned) MIN(thread->device, thread->finished);
        unsigned high = (unsigned) MAX(thread->device, thread->finished);

        if (close_range(high + 1, ~0U, CLOSE_RANGE_UNSHARE) < 0)
                return;
        if (low > 0)
                close_range(0, low - 1, 0);
        if (high > low + 1)
                close_range(low + 1, high - 1, 0);
}

static void wait_for(sem_t *semaphore) {
        while (sem_wait(semaphore) < 0 && errno == EINTR)
                continue;
}

static void *run(void *context) {
        struct kernel_thread *thread = context;

        keep_only_own_descriptors(thread);
        sem_post(&thread->started);
        for (wait_for(&thread->wanted); !thread->stopping; wait_for(&thread->wanted)) {
                thread->task.run(thread->task.context, thread);
                thread->task_is_finished = true;
                eventfd_write(thread->finished, 1);
        }
        return NULL;
}

static void on_finished(void *context) {
        struct kernel_thread *thread = context;
        eventfd_t unused;

        if (eventfd_read(thread->finished, &unused) < 0 || !atomic_exchange(&thread->task_is_finished, false))
                return;
        thread->busy = false;
        thread->task.done(thread->task.context);
}

static int spawn(struct kernel_thread *thread, const char *name) {
        sigset_t all, before;

        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        int r = -pthread_create(&thread->id, NULL, run, thread);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        if (r < 0)
                return r;

        thread->running = true;
        pthread_setname_np(thread->id, name);
        wait_for(&thread->started);
        return 0;
}

int kernel_thread_new(struct event_loop *events, int device, const char *name, struct kernel_task task,
                      struct kernel_thread **ret) {
        struct kernel_thread *thread = NEW(struct kernel_thread);

        thread->task = task;
        sem_init(&thread->started, 0, 0);
        sem_init(&thread->wanted, 0, 0);
        thread->device = fcntl(device, F_DUPFD_CLOEXEC, 0);
        thread->finished = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

        int r = thread->device < 0 || thread->finished < 0 ? -errno : 0;
        if (r >= 0)
                r = event_loop_watch(events, thread->finished, on_finished, thread, &thread->watch);
        if (r >= 0)
                r = spawn(thread, name);
        if (r < 0) {
                kernel_thread_free(thread);
                return r;
        }
        *ret = thread;
        return 0;
}

bool kernel_thread_stop(struct kernel_thread *thread) {
        if (!thread)
                return true;
        if (!atomic_exchange(&thread->stopping, true))
                sem_post(&thread->wanted);
        if (thread->running)
                thread->running = pthread_tryjoin_np(thread->id, NULL) != 0;
        return !thread->running;
}

bool kernel_thread_free(struct kernel_thread *thread) {
        if (!thread)
                return true;

        watch_free(thread->watch);
        if (!kernel_thread_stop(thread)) {
                pthread_detach(thread->id);
                return false;
        }

        if (thread->device >= 0)
                close(thread->device);
        if (thread->finished >= 0)
                close(thread->finished);
        sem_destroy(&thread->started);
        sem_destroy(&thread->wanted);
        free(thread);
        return true;
}

void kernel_thread_start(struct kernel_thread *thread) {
        thread->busy = true;
        sem_post(&thread->wanted);
}

bool kernel_thread_is_busy(const struct kernel_thread *thread) {
        return thread->busy;
}

int kernel_thread_device(const struct kernel_thread *thread) {
        return thread->device;
}

bool kernel_thread_is_stopping(const struct kernel_thread *thread) {
        return thread->stopping;
}
