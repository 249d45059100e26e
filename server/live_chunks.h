/* Finds the chunks of a volume that some version names, a little at a time and beside commits.
 *
 * A commit moves a name from a file's map into its before-images, never the other way without logging it. So it is
 * enough to walk the maps, then the before-images, and at last the log of what was committed meanwhile. */
#pragma once

#include "server/rows.h"

struct live_chunks;

/* From this state of the volume on. */
struct live_chunks *live_chunks_new(struct rows *rows);
/* Accepts NULL. */
void live_chunks_free(struct live_chunks *live);

/* Reads about this many rows. True once it has been through all. */
bool live_chunks_walk(struct live_chunks *live, struct rows *rows, size_t work);
/* Within the writer that acts on the answers. False if the log cannot tell what was committed meanwhile. */
bool live_chunks_catch_up(struct live_chunks *live, struct rows *rows);
/* Never false of a chunk that is named; true of another about once in 2^64 / their number. */
bool live_chunks_contains(const struct live_chunks *live, const struct chunk_id *id);
