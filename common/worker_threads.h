/* The workers of an event loop: a thread each, and one descriptor by which all of them wake the loop. */
#pragma once

#include "common/loop.h"

struct worker_threads;

int worker_threads_new(struct worker_threads **ret);
/* Its workers must be gone. */
void worker_threads_free(struct worker_threads *threads);

/* Readable when jobs have finished. */
int worker_threads_descriptor(const struct worker_threads *threads);
/* Calls the done of every job that has finished. */
void worker_threads_collect(struct worker_threads *threads);

/* As in common/loop.h. */
struct worker *worker_thread_new(struct worker_threads *threads, struct loop *loop, const char *name);
void worker_thread_submit(struct worker *worker, struct job *job);
void worker_thread_free(struct worker *worker);
bool worker_thread_free_within(struct worker *worker, usec_t patience);
