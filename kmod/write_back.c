#include "kmod/write_back.h"

#include <fcntl.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "kmod/mountpoint.h"

/* Each lets a full queue of the kernel's through. The limit is for a program that never stops writing. */
#define BARRIERS_MAX 256

static void run_pass(void *context, const struct kernel_thread *thread) {
        struct write_back *write_back = context;
        struct statfs unused;

        int root = mountpoint_open(write_back->source, O_RDONLY);
        if (root < 0)
                return;
        syncfs(root);

        /* On FUSE, syncfs() may only have queued the writes. STATFS is never cached, and queues behind them. */
        for (unsigned i = 0; i < BARRIERS_MAX && !kernel_thread_is_stopping(thread); i++) {
                unsigned before = write_back->writes_seen;
                if (fstatfs(root, &unused) < 0 || write_back->writes_seen == before)
                        break;
        }
        close(root);
}

static void start_pass(struct write_back *write_back) {
        if (kernel_thread_is_busy(write_back->thread) || write_back->passes_started == write_back->passes_wanted)
                return;
        write_back->passes_started = write_back->passes_wanted;
        kernel_thread_start(write_back->thread);
}

static void on_pass_finished(void *context) {
        struct write_back *write_back = context;

        write_back->passes_finished = write_back->passes_started;
        waiters_review(&write_back->waiters);
        start_pass(write_back);
}

static uint64_t oldest_pass(void *owner) {
        const struct write_back *write_back = owner;

        return write_back->writes_under_way > 0 ? 0 : write_back->passes_finished;
}

int write_back_init(struct write_back *write_back, struct event_loop *events, int device, const char *source) {
        write_back->source = source;
        waiters_init(&write_back->waiters, event_loop_interface(events), oldest_pass, write_back);
        return kernel_thread_new(events, device, "write-back",
                                 (struct kernel_task){ run_pass, on_pass_finished, write_back }, &write_back->thread);
}

bool write_back_release(struct write_back *write_back) {
        waiters_release(&write_back->waiters);
        return kernel_thread_free(TAKE(write_back->thread));
}

void write_back_wait(struct write_back *write_back, void (*done)(void *context), void *context) {
        waiters_add(&write_back->waiters, ++write_back->passes_wanted, 0, done, context);
        start_pass(write_back);
}

void write_back_write_arrived(struct write_back *write_back) {
        write_back->writes_seen++;
        write_back->writes_under_way++;
}

void write_back_write_ended(struct write_back *write_back) {
        if (--write_back->writes_under_way == 0)
                waiters_review(&write_back->waiters);
}
