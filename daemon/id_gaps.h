/* Finds runs of object ids of which this machine holds nothing: in no cache, no unsent work, no orphan and no node.
 * Objects that were made together have neighbouring ids, so a few gaps span most of what a machine has never opened.
 * Loop thread only. */
#pragma once

#include "daemon/orphans.h"
#include "daemon/view.h"

/* Appends, as for a MUTE, the gap around an object that is not held, and as many further ones as a bounded search
 * finds. */
void id_gaps_write(struct writer *writer, const struct view *view, const struct nodes *nodes,
                   const struct orphans *orphans, struct object_id around);
