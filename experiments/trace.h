/* Synthetic traces of file system operations. The paper gives four numbers for each of its traces, and a trace here is
 * drawn from a seed to match them. All else about it is an assumption, and is stated in trace.c. */
#pragma once

#include "common/clock.h"
#include "common/memory.h"

/* The energy experiments replay this many operations of purcell, with their pauses. */
#define OPENING_OPERATIONS 10000

struct trace_shape {
        const char *name;
        size_t operations;
        double hours;
        unsigned update_percent;
        unsigned working_set_mib;
        usec_t opening; /* what the first OPENING_OPERATIONS last; 0 if that is not known */
};

/* NULL after the last. */
const struct trace_shape *trace_shape_at(size_t index);
const struct trace_shape *trace_shape_named(const char *name);

/* A file is read or written whole. */
enum operation_kind {
        OPERATION_STAT,
        OPERATION_LIST, /* of the file's folder */
        OPERATION_READ,
        OPERATION_WRITE,
        OPERATION_DELETE,
};

struct operation {
        enum operation_kind kind;
        size_t file;
        usec_t pause; /* before it */
};

struct trace_file {
        size_t folder, size;
};

struct trace {
        ARRAY(struct trace_file) files;
        size_t snapshot_files; /* the first so many are there at the start, and the others are temporary */
        size_t folders;
        ARRAY(struct operation) operations;
};

struct trace trace_generate(const struct trace_shape *shape, uint64_t seed);
void trace_release(struct trace *trace);

/* The caller frees both. Folders are in the root. */
char *trace_folder_path(size_t folder);
char *trace_file_path(const struct trace *trace, size_t file);
