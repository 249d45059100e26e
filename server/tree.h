/* The only steps by which a draft changes names. They keep entries, links and counts in agreement, and decide nothing.
 */
#pragma once

#include "server/draft.h"

/* Whether an entry can be made there. Another name with the same hash is in the way as much as this name is. */
bool tree_is_free(struct draft *draft, const struct place *place);
/* The object that has this name, or NULL. */
struct draft_object *tree_lookup(struct draft *draft, const struct place *place);
bool tree_is_empty(struct draft *draft, const struct draft_object *folder);
/* Whether folder is ancestor, or lies below it. */
bool tree_is_within(struct draft *draft, struct object_id folder, const struct draft_object *ancestor);
/* One of an object's names; its last, if it has none. */
struct place tree_name_of(struct draft *draft, struct draft_object *object);

/* place is free. */
void tree_link(struct draft *draft, struct draft_object *object, const struct place *place);
/* place names object. */
void tree_unlink(struct draft *draft, struct draft_object *object, const struct place *place);
