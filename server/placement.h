/* Finds an object a place in the tree, whatever has become of the one that was meant for it. None of this can fail for
 * a reason in the tree: a deleted folder comes back, a taken name yields a conflict name, and the root is always there.
 */
#pragma once

#include "server/conflicts.h"

/* The object itself, unless it is a folder that has been merged into another. */
struct draft_object *placement_follow(struct draft *draft, struct draft_object *object);

/* The same name, in a folder that is part of the tree or is about to be. Brings back the folders above it that were
 * deleted; where a new folder has taken the name of one, that is used instead. */
struct place placement_make_way(struct draft *draft, const struct place *place);

/* Names object at wanted, to which a way has been made, and gives the name that it got. An empty folder is merged into
 * one that is there. If the name is otherwise taken, that is a conflict of the given kind. */
struct place placement_put(struct draft *draft, struct draft_object *object, const struct place *wanted,
                           enum conflict_kind kind);

/* Gives object a conflict name beside contested. */
struct place placement_put_aside(struct draft *draft, struct draft_object *object, const struct place *contested,
                                 enum conflict_kind kind);

/* As placement_put(), at the last name of an object that has none. */
struct place placement_restore(struct draft *draft, struct draft_object *object);
