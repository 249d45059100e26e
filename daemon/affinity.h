/* What a device's rules mean in the tree as it is now. Loop thread only. */
#pragma once

#include "common/id_list.h"
#include "daemon/view.h"
#include "devices/charter.h"

/* Moves a rule along with what it names. A folder's rule follows the folder, and falls back on its path once that is
 * deleted. A file's keeps to its name while that names a file, as editors save by renaming another over it, and
 * otherwise follows the file. 1 if the rule has changed, else 0; or as the view. */
int affinity_follow(struct view *view, struct affinity_rule *rule);

/* Appends the folders that lead to a rule's path, as far as they are known. */
void affinity_list_ancestors(struct view *view, const struct affinity_rule *rule, struct id_list *folders);

/* Whether a committed object is among roots, a sorted list, or below one of them by any of its names. */
bool affinity_covers(struct view *view, const struct id_list *roots, struct object_id object);
/* Whether a rule is for this path, or for a folder above it. */
bool affinity_covers_path(const struct charter *charter, const char *path);
