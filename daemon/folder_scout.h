/* Fetches the listings ahead of a program that walks a tree, many at a time, so that a cold tree costs a few round
 * trips for each level and not one for each folder. Loop thread only. */
#pragma once

#include "daemon/enode_cache.h"
#include "daemon/fetcher.h"
#include "daemon/view.h"

struct folder_scout;

struct folder_scout *folder_scout_new(struct loop *loop, struct view *view, struct fetcher *fetcher,
                                      struct enode_cache *enodes);
void folder_scout_free(struct folder_scout *scout);

enum folder_use { FOLDER_SEARCHED, FOLDER_LISTED };

/* missed says that this has to wait for the server. */
void folder_scout_note(struct folder_scout *scout, const struct object_view *folder, enum folder_use use, bool missed);
