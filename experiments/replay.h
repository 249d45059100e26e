/* Puts a trace's files in place, and replays its operations on the subject. */
#pragma once

#include "experiments/hardware.h"
#include "experiments/trace.h"

/* DESKTOP writes all folders, and the files of the snapshot that are chosen; with NULL, all. */
void replay_write_snapshot(struct sim *sim, const struct trace *trace, const bool chosen[]);
/* The subject reads a file from its daemon, as the kernel would. Gives the time until the first bytes came. */
usec_t replay_read(struct sim *sim, const char *path, size_t size);

struct file_list {
        size_t *items, count, capacity;
};

static inline void file_list_release(struct file_list *list) {
        free(list->items);
}

/* The subject reads these files in this order, so that its caches get them. */
void replay_warm(struct sim *sim, const struct trace *trace, const struct file_list *files);

struct replay_options {
        size_t operations; /* the first so many */
        bool pauses;       /* else as fast as it goes */
        size_t page_cache; /* bytes; a file that is still in it is not read from the daemon */
        /* Lookaside asks the server for the attributes and hash of each object that it meets. The daemon has no such
         * request, so the replay waits for that round trip. 0 for none. */
        usec_t validation_time;
};

/* Gives the time that was spent waiting for operations. */
usec_t replay_run(struct sim *sim, const struct trace *trace, const struct replay_options *options);
