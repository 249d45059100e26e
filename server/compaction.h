/* Gives back the room of chunks that no row names: moves the others out of a blob, and removes it. For the thread that
 * adds blobs, between its groups. Every call may block. */
#pragma once

#include "server/store_parts.h"

struct compaction;

/* Takes on the blobs that are half empty; if thorough, all that hold anything dead. */
struct compaction *compaction_new(struct store_parts parts, bool thorough);
/* Accepts NULL. */
void compaction_free(struct compaction *compaction);
DEFINE_CLEANUP(struct compaction *, compaction_free)

/* At most one blob's worth of work. 1 while there is more, and 0 at the end. It may be given up after any step. */
int compaction_step(struct compaction *compaction);
/* The bytes given back so far. */
uint64_t compaction_freed(const struct compaction *compaction);
