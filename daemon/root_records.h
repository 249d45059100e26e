/* What a client must know without asking: the root's inode, to be mounted, and the count of conflicts, for its status.
 * Loop thread only. */
#pragma once

#include "daemon/fetcher.h"
#include "daemon/view.h"

/* Fetches them unless a cache has them. */
void root_records_keep(struct view *view, struct fetcher *fetcher);
/* Leaves *count alone if no cache knows it. */
void root_records_count_conflicts(struct view *view, uint64_t *count);
