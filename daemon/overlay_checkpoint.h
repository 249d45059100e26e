/* The overlay across runs: its map, labelled with the journal's checkpoint. Loop thread only. */
#pragma once

#include "daemon/overlay.h"

/* Gives a new overlay what an earlier run saved, without the files that were only open then, and returns the
 * journal's checkpoint that goes with it; or NULL, and leaves it empty. May block. */
struct payload *overlay_load(struct overlay *overlay);
/* As spill_map_freeze(). */
void overlay_freeze(struct overlay *overlay, struct bytes checkpoint);
/* Removes its store if it holds nothing. May block. */
void overlay_shrink(struct overlay *overlay);
