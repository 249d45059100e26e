/* Files that this machine has unlinked, and that are still open when the server has heard of it.
 *
 * The server never gets what is written to them. Each moves to an id of its own, since the object may live on for other
 * machines, and keeps the journal's segments that hold its bytes. Loop thread only. */
#pragma once

#include "daemon/nodes.h"
#include "daemon/overlay.h"
#include "daemon/segments.h"

struct orphans;

struct orphans *orphans_new(struct loop *loop, struct overlay *overlay, struct segments *segments, struct nodes *nodes);
void orphans_free(struct orphans *orphans);

/* Takes an unlinked object out of its transactions, or drops it if nobody holds it. */
int orphans_adopt(struct orphans *orphans, struct object_id object, struct overlay_inode *state);
/* The orphans that show the unchanged parts of a committed object: the one after previous, the first for OBJECT_NONE,
 * and OBJECT_NONE at the end. An object that was revived and unlinked again has several. */
struct object_id orphans_resting_on(const struct orphans *orphans, struct object_id base, struct object_id previous);
/* Once for each object on which any rests. */
void orphans_visit_bases(const struct orphans *orphans, void (*visit)(void *context, struct object_id base),
                         void *context);
/* Both do nothing for an object that is no orphan. */
int orphans_keep_segment(struct orphans *orphans, struct object_id object, uint64_t segment);
void orphans_drop(struct orphans *orphans, struct object_id object);
