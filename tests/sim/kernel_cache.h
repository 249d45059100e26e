/* What the model of the kernel remembers, and what makes it forget. */
#pragma once

#include <uthash.h>

#include "tests/sim/kernel.h"
#include "tests/sim/sparse.h"

struct cached_name {
        char name[NAME_SIZE_MAX + 1];
        struct handle *child; /* NULL: known to be absent */
        UT_hash_handle hh;
};

/* The kernel's inode. */
struct handle {
        struct kernel *kernel;
        struct node_id node;
        uint64_t references;
        unsigned opens, names;

        struct stat attributes; /* the type is always right */
        bool attributes_valid;
        struct sparse pages;
        struct payload *link_text;
        struct cached_name *children;
        struct listing listing; /* whole, or empty */
        uint64_t content_changes;
        UT_hash_handle hh;
};

struct kernel {
        struct scheduler *scheduler;
        struct wolverine *wolverine;
        struct handle *handles, *root;
        bool patient, hasty;
        uint64_t requests, notices;
};

struct cached_name *cached_name_find(struct handle *folder, struct bytes name);
/* Counts one reference to the node, and takes its attributes. */
void kernel_learn_entry(struct handle *folder, struct bytes name, struct node_id node, const struct stat *attributes);
/* Keeps the caches true after a request of the kernel's own, and does no more than Linux does. */
void kernel_learn_reply(struct handle *handle, const struct request *request, int result);
/* Now and then, as under memory pressure. Only handles that are open are sure to outlive this. */
void kernel_maybe_forget(struct kernel *kernel);
