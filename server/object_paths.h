/* What things are called, or were after an earlier commit. */
#pragma once

#include "common/inquiry.h"
#include "server/place.h"
#include "server/rows.h"

#define COMMIT_NEWEST ((uint64_t) INT64_MAX)

/* One that is too long, or whose start is no longer known, starts with the name "..." */
struct path {
        size_t size;
        uint8_t buffer[PATH_SIZE_MAX]; /* it lies at the end */
};

static inline struct bytes path_bytes(const struct path *path) {
        return bytes_of(path->buffer + PATH_SIZE_MAX - path->size, path->size);
}

/* An empty name stands for the folder itself. */
void path_of_place(struct rows *rows, const struct place *place, uint64_t commit, struct path *ret);

/* The place that a path means now, whether or not something has it. False if its folder does not exist. The root's has
 * an empty name. */
bool place_of_path(struct rows *rows, const struct volume_keys *keys, struct bytes path, struct place *ret);
