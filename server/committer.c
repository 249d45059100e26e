#include "server/committer.h"

#include <errno.h>

#include "common/kv_buffer.h"
#include "common/log.h"
#include "server/reserve.h"

/* Data of this size is worth a sync of its own. */
#define GROUP_SIZE_TARGET (4 * MIB)

STAILQ_HEAD(task_queue, store_task);

struct committer {
        struct loop *loop;
        struct kv_store *store;
        struct disk *disk;
        uint64_t ballast;
        struct worker *worker;
        struct timer timer;

        struct task_queue waiting;
        size_t waiting_size;
        bool due; /* what waits goes as soon as the worker is free */
        bool busy, closing;
        uint64_t available;
        int last_result;

        /* The worker's, while busy. */
        struct job job;
        struct task_queue running;
        struct commit_group group;
        int result;
        uint64_t available_after;
};

static void add_blobs(struct committer *committer) {
        SCOPED(rows_release) struct rows snapshot = rows_snapshot(committer->store, VOLUME_NONE);
        CLEANUP(kv_buffer_free) struct kv_buffer *scratch = kv_buffer_new(snapshot.kv);
        SCOPED(rows_release) struct rows rows = rows_of(kv_buffer_view(scratch), VOLUME_NONE);
        struct store_task *task;

        rows_fail(&rows, snapshot.error);
        STAILQ_FOREACH(task, &committer->running, in_group)
        if (task->add_blobs) {
                rows.volume = task->volume;
                task->add_blobs(task, &rows, &committer->group);
        }
}

static int change_rows(struct rows *rows, void *context) {
        struct committer *committer = context;
        struct store_task *task;

        STAILQ_FOREACH(task, &committer->running, in_group) {
                rows->volume = task->volume;
                task->change(task, rows, &committer->group);
                if (rows->error < 0)
                        break;
        }
        return 0;
}

static int commit_rows(struct committer *committer) {
        committer->group.full = reserve_is_low(committer->disk);
        if (!committer->group.full) {
                int r = rows_transact(committer->store, change_rows, committer);
                if (r != -ENOSPC)
                        return r;
                /* What does not fit must not take the deletes of its group with it. */
                committer->group.full = true;
        }
        return reserve_transact(committer->disk, committer->store, change_rows, committer);
}

static void run_group(struct job *job) {
        struct committer *committer = CONTAINER_OF(job, struct committer, job);
        struct blob_store *blobs = committer->group.blobs;

        reserve_hold_ballast(committer->disk, committer->ballast);
        add_blobs(committer);
        committer->group.flush_result = blobs->operations->flush(blobs);
        committer->result = commit_rows(committer);
        committer->available_after = blobs->operations->available(blobs);
}

static void start_group(struct committer *committer) {
        struct store_task *task;

        if (committer->busy || STAILQ_EMPTY(&committer->waiting) || !(committer->due || committer->closing))
                return;

        timer_stop(&committer->timer);
        STAILQ_CONCAT(&committer->running, &committer->waiting);
        STAILQ_FOREACH(task, &committer->running, in_group)
        task->started = true;
        committer->waiting_size = 0;
        committer->due = false;
        committer->busy = true;
        committer->group.time = loop_wall_time(committer->loop);
        committer->group.seed = loop_random_u64(committer->loop);
        worker_submit(committer->worker, &committer->job);
}

static void finish_group(struct job *job) {
        struct committer *committer = CONTAINER_OF(job, struct committer, job);
        struct store_task *task;

        if (committer->result < 0 && committer->result != committer->last_result)
                log_line(LOG_LEVEL_ERROR, committer->result, "cannot write the metadata; clients keep their changes");
        committer->last_result = committer->result;
        committer->available = committer->available_after;

        while ((task = STAILQ_FIRST(&committer->running))) {
                STAILQ_REMOVE_HEAD(&committer->running, in_group);
                task->done(task, committer->result);
        }
        committer->busy = false;
        start_group(committer);
}

static void on_timer(void *context) {
        struct committer *committer = context;

        committer->due = true;
        start_group(committer);
}

struct committer *committer_new(struct loop *loop, struct store_parts parts, uint64_t ballast) {
        struct committer *committer = NEW(struct committer);

        reserve_hold_ballast(parts.disk, ballast);
        committer->loop = loop;
        committer->store = parts.store;
        committer->disk = parts.disk;
        committer->ballast = ballast;
        committer->worker = worker_new(loop, "commit");
        committer->job = (struct job){ run_group, finish_group };
        committer->group.blobs = parts.blobs;
        committer->available = parts.blobs->operations->available(parts.blobs);
        STAILQ_INIT(&committer->waiting);
        STAILQ_INIT(&committer->running);
        timer_init(&committer->timer, loop, on_timer, committer);
        return committer;
}

void committer_free(struct committer *committer) {
        if (!committer)
                return;

        committer->closing = true;
        start_group(committer);
        worker_free(committer->worker);
        timer_stop(&committer->timer);
        free(committer);
}

void committer_submit(struct committer *committer, struct store_task *task) {
        STAILQ_INSERT_TAIL(&committer->waiting, task, in_group);
        committer->waiting_size += task->size;

        if (task->patience == 0 || committer->waiting_size >= GROUP_SIZE_TARGET)
                committer->due = true;
        else
                timer_start_within(&committer->timer, task->patience);
        start_group(committer);
}

uint64_t committer_available(const struct committer *committer) {
        return committer->available;
}

void committer_run_between_groups(struct committer *committer, struct job *job) {
        worker_submit(committer->worker, job);
}
