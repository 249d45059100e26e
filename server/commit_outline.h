/* Which objects one commit changes. It is far smaller than the commit's items, and enough to tell that a client has
 * muted all of them, or none. */
#pragma once

#include "common/batch.h"

/* The ids from first to last. */
struct id_run {
        uint64_t first, last;
};

typedef ARRAY(struct id_run) id_runs;

/* Each list is in order of ids. Empty when zeroed. */
struct commit_outline {
        id_runs announced;
        id_runs changed; /* the others, if more than their entries changed */
        id_runs folders; /* the others whose entries changed, or that name an announced object */
};

/* False if the items are not those of a commit. The caller releases outline in any case. */
bool commit_outline_draw(struct commit_outline *outline, struct bytes items);
void commit_outline_release(struct commit_outline *outline);
