#include "common/worker_threads.h"

#include <bsd/sys/queue.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"

struct job_list {
        struct job *first, *last;
};

struct worker_thread {
        struct worker worker;
        struct worker_threads *threads;
        TAILQ_ENTRY(worker_thread) link;
        pthread_t thread;
        size_t outstanding; /* submitted and not yet done; the loop's own */

        pthread_mutex_t mutex; /* guards the rest */
        pthread_cond_t submitted, finished;
        struct job_list to_run, to_report;
        bool ending, abandoned;
};

struct worker_threads {
        int wake_fd;
        atomic_bool wake_is_pending; /* so that any number of finished jobs cost one write */
        TAILQ_HEAD(, worker_thread) all;
        struct worker_thread *next_to_collect; /* kept here because a done may free that worker */
};

static void job_list_append(struct job_list *list, struct job *job) {
        job->next = NULL;
        if (list->first)
                list->last->next = job;
        else
                list->first = job;
        list->last = job;
}

int worker_threads_new(struct worker_threads **ret) {
        int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
        if (fd < 0)
                return -errno;

        struct worker_threads *threads = NEW(struct worker_threads);
        threads->wake_fd = fd;
        TAILQ_INIT(&threads->all);
        *ret = threads;
        return 0;
}

void worker_threads_free(struct worker_threads *threads) {
        close(threads->wake_fd);
        free(threads);
}

int worker_threads_descriptor(const struct worker_threads *threads) {
        return threads->wake_fd;
}

/* NULL when it is time to end. */
static struct job *wait_for_job(struct worker_thread *self) {
        pthread_mutex_lock(&self->mutex);
        while (!self->to_run.first && !self->ending)
                pthread_cond_wait(&self->submitted, &self->mutex);
        struct job *job = self->to_run.first;
        if (job)
                self->to_run.first = job->next;
        pthread_mutex_unlock(&self->mutex);
        return job;
}

static void *run_jobs(void *context) {
        struct worker_thread *self = context;

        for (struct job *job; (job = wait_for_job(self));) {
                job->run(job);

                pthread_mutex_lock(&self->mutex);
                job_list_append(&self->to_report, job);
                bool abandoned = self->abandoned;
                pthread_mutex_unlock(&self->mutex);
                if (abandoned)
                        break;
                pthread_cond_signal(&self->finished);
                if (!atomic_exchange(&self->threads->wake_is_pending, true))
                        (void) eventfd_write(self->threads->wake_fd, 1);
        }
        return NULL;
}

static void report_finished(struct worker_thread *self, bool wait) {
        pthread_mutex_lock(&self->mutex);
        while (wait && !self->to_report.first)
                pthread_cond_wait(&self->finished, &self->mutex);
        struct job *next = TAKE(self->to_report.first);
        pthread_mutex_unlock(&self->mutex);

        while (next) {
                struct job *job = next;
                next = job->next;
                self->outstanding--;
                job->done(job);
        }
}

void worker_threads_collect(struct worker_threads *threads) {
        eventfd_t count = 0;
        (void) eventfd_read(threads->wake_fd, &count);
        /* Cleared before the lists are read: a job that finishes later wakes the loop again. */
        threads->wake_is_pending = false;

        for (struct worker_thread *each = TAILQ_FIRST(&threads->all); each; each = threads->next_to_collect) {
                threads->next_to_collect = TAILQ_NEXT(each, link);
                report_finished(each, false);
        }
}

static int start_thread(struct worker_thread *self) {
        sigset_t blocked, before;

        /* A fault belongs to the thread that causes it, and kills the process outright if it is blocked there. */
        sigfillset(&blocked);
        sigdelset(&blocked, SIGBUS);
        sigdelset(&blocked, SIGSEGV);
        sigdelset(&blocked, SIGFPE);
        pthread_sigmask(SIG_SETMASK, &blocked, &before);
        int error = pthread_create(&self->thread, NULL, run_jobs, self);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        return -error;
}

struct worker *worker_thread_new(struct worker_threads *threads, struct loop *loop, const char *name) {
        struct worker_thread *self = NEW(struct worker_thread);
        self->worker.loop = loop;
        self->threads = threads;
        pthread_mutex_init(&self->mutex, NULL);
        pthread_cond_init(&self->submitted, NULL);
        pthread_cond_init(&self->finished, NULL);

        int r = start_thread(self);
        if (r < 0) {
                /* It is a lack of memory, and ends the process as any other does. */
                log_error(r, "cannot start the thread \"%s\"", name);
                abort();
        }

        char short_name[16];
        (void) snprintf(short_name, sizeof(short_name), "%s", name);
        pthread_setname_np(self->thread, short_name);
        TAILQ_INSERT_TAIL(&threads->all, self, link);
        return &self->worker;
}

void worker_thread_submit(struct worker *worker, struct job *job) {
        struct worker_thread *self = CONTAINER_OF(worker, struct worker_thread, worker);

        self->outstanding++;
        pthread_mutex_lock(&self->mutex);
        job_list_append(&self->to_run, job);
        pthread_mutex_unlock(&self->mutex);
        /* After the unlock, so that the thread does not wake into a held mutex. No system call unless it sleeps. */
        pthread_cond_signal(&self->submitted);
}

static void unlist(struct worker_thread *self) {
        if (self->threads->next_to_collect == self)
                self->threads->next_to_collect = TAILQ_NEXT(self, link);
        TAILQ_REMOVE(&self->threads->all, self, link);
}

void worker_thread_free(struct worker *worker) {
        struct worker_thread *self = CONTAINER_OF(worker, struct worker_thread, worker);

        while (self->outstanding > 0)
                report_finished(self, true);

        pthread_mutex_lock(&self->mutex);
        self->ending = true;
        pthread_mutex_unlock(&self->mutex);
        pthread_cond_signal(&self->submitted);
        pthread_join(self->thread, NULL);

        unlist(self);
        pthread_cond_destroy(&self->finished);
        pthread_cond_destroy(&self->submitted);
        pthread_mutex_destroy(&self->mutex);
        free(self);
}

/* Abandons the thread unless a job finishes in time. */
static bool await_job(struct worker_thread *self, usec_t patience) {
        struct timespec deadline;
        int error = 0;

        clock_gettime(CLOCK_MONOTONIC, &deadline);
        patience += (usec_t) deadline.tv_nsec / 1000;
        deadline.tv_sec += (time_t) (patience / SECOND);
        deadline.tv_nsec = (long) (patience % SECOND) * 1000;

        pthread_mutex_lock(&self->mutex);
        while (!self->to_report.first && error == 0)
                error = pthread_cond_clockwait(&self->finished, &self->mutex, CLOCK_MONOTONIC, &deadline);
        bool finished = self->to_report.first;
        self->abandoned = !finished;
        pthread_mutex_unlock(&self->mutex);
        return finished;
}

bool worker_thread_free_within(struct worker *worker, usec_t patience) {
        struct worker_thread *self = CONTAINER_OF(worker, struct worker_thread, worker);

        while (self->outstanding > 0) {
                if (!await_job(self, patience)) {
                        pthread_detach(self->thread);
                        unlist(self);
                        return false;
                }
                report_finished(self, false);
        }
        worker_thread_free(worker);
        return true;
}
