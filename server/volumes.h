/* Volumes: what never changes about one, and where its history stands. */
#pragma once

#include "common/loop.h"
#include "server/rows.h"

struct volume {
        char name[LABEL_SIZE_MAX + 1];
        struct volume_keys keys;
        struct timestamp made;
};

struct volume_state {
        struct cursor head; /* the newest commit */
        uint64_t horizon;   /* the log can bring a cursor up to date only from this commit on */
        uint64_t used;      /* bytes of chunks */
};

/* Points the view at the volume of this name, which is made if there is none. */
void volume_select(struct rows *rows, struct loop *loop, const char *name);

/* Of the view's volume. The view fails if there is none. */
struct volume volume_get(struct rows *rows);
struct volume_state volume_get_state(struct rows *rows);
void volume_put_state(struct rows *rows, const struct volume_state *state);

/* Points the view at the volume with the next higher id; false after the last. Start from VOLUME_NONE. */
bool volume_select_next(struct rows *rows);
