/* An ordered map that lives in memory while it is small, and in a scratch store beyond that. Loop thread only. */
#pragma once

#include "common/disk.h"

struct spill_map;

/* path is borrowed for as long as the map lives. */
struct spill_map *spill_map_new(struct disk *disk, const char *path, size_t memory);
/* Accepts NULL. */
void spill_map_free(struct spill_map *map);

struct kv *spill_map_view(struct spill_map *map);
/* Moves the map to disk if it takes too much memory, which ends all borrowing from the view. Fails, with the map still
 * whole, only if it has far outgrown its memory and cannot be moved: it should then grow no further. */
int spill_map_relieve(struct spill_map *map);
