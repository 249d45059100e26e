/* Gives back the room of chunks that no row names: moves the others out of a blob, and removes it. For the thread that
 * adds blobs, between its groups. Every call may block. */
#pragma once

#include "server/admin.h"
#include "server/store_parts.h"

struct compaction;

/* Takes on the blobs that are half empty; if thorough, all that hold anything dead. */
struct compaction *compaction_new(struct store_parts parts, bool thorough);
/* Accepts NULL. */
void compaction_free(struct compaction *compaction);
DEFINE_CLEANUP(struct compaction *, compaction_free)

/* At most one blob's worth of work. 1 while there is more, and 0 at the end. It may be given up after any step.
 * A blob that cannot be read or removed is logged, counted and passed over. */
int compaction_step(struct compaction *compaction);
/* So far. */
struct purge_result compaction_result(const struct compaction *compaction);
