/* What one cache has of an object. Loop thread only. */
#pragma once

#include "daemon/tree_walk.h"

/* Whether it has all the records that a visit of this reach sees, of the version that is shown. What is unsent is in
 * the home, and so counts for "local" alone. */
bool holdings_have_records(const struct attachment *cache, const struct walk_visit *visit);
/* Whether it has every entry on the way to a path. */
bool holdings_have_path(struct view *view, const struct attachment *cache, const char *path);
