/* Holds what a client shows against the model. A difference fails the test. */
#pragma once

#include "tests/sim/model.h"
#include "tests/sim/sim.h"

/* One object, open on a client and in the model. */
struct twin {
        enum machine client;
        struct handle *handle;
        struct model_object *object;
        const char *path; /* for messages */
};

void compare_results(int got, int expected);

void compare_attributes(const struct twin *twin);
void compare_range(const struct twin *file, uint64_t offset, size_t size);
/* kind is REQUEST_SEEK_DATA or REQUEST_SEEK_HOLE. */
void compare_seek(const struct twin *file, enum request_kind kind, uint64_t offset);
void compare_xattr(const struct twin *twin, const char *name);
void compare_xattrs(const struct twin *twin);
void compare_listing(const struct twin *folder);
/* All that there is to know of it, but for what is inside a folder's entries. */
void compare_object(const struct twin *twin);

/* Also holds the clients against each other in what the model does not predict: exact times, and blocks. */
void compare_trees(struct sim *sim, struct model *model, const enum machine clients[], size_t count);
