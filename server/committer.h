/* The one way by which a running server writes. All that waits becomes a group, which a worker makes durable with one
 * flush of the blobs and then one commit of the store; meanwhile the next group gathers. Loop thread only. */
#pragma once

#include <bsd/sys/queue.h>

#include "common/loop.h"
#include "server/rows.h"
#include "server/store_parts.h"

struct committer;

/* What the tasks of a group share. */
struct commit_group {
        struct blob_store *blobs;
        struct timestamp time;
        uint64_t seed;    /* random */
        int flush_result; /* known once add_blobs has been called for all */
        bool full;        /* likewise; then a task refuses any change that could be repeated until nothing is left */
};

/* The submitter keeps a task alive until its done is called. Tasks are run, and done, in the order of submission. */
struct store_task {
        /* On the worker, once; may be NULL. rows are a scratch view that the group's tasks share. */
        void (*add_blobs)(struct store_task *task, struct rows *rows, const struct commit_group *group);
        /* On the worker, and again whenever the store asks for that. If rows fail, the whole group does. */
        void (*change)(struct store_task *task, struct rows *rows, const struct commit_group *group);
        /* On the loop. If result is 0 the change is durable. */
        void (*done)(struct store_task *task, int result);

        struct volume_id volume; /* at which rows point */
        usec_t patience;         /* how long it may wait for company */
        size_t size;             /* of the data that it holds */
        bool started;            /* set by the committer: from then on the task is the worker's */
        STAILQ_ENTRY(store_task) in_group;
};

/* May block. The loop and the parts outlive the committer, which keeps a ballast of this size. */
struct committer *committer_new(struct loop *loop, struct store_parts parts, uint64_t ballast);
/* Finishes all tasks first. Accepts NULL. */
void committer_free(struct committer *committer);

void committer_submit(struct committer *committer, struct store_task *task);

/* Runs a job on the worker while no group is, so that it has the blobs to itself. */
void committer_run_between_groups(struct committer *committer, struct job *job);

/* The room for chunks, as of the last group. */
uint64_t committer_available(const struct committer *committer);
