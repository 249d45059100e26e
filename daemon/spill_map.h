/* An ordered map that lives in memory while it is small, and in a store beyond that. It is saved beside the loop, with
 * a label that says what state it is in; a later run can go on from there. Loop thread only. */
#pragma once

#include "common/disk.h"
#include "common/loop.h"

struct spill_map;

/* Its store is name in folder; both are borrowed for as long as the map lives. The key of a single zero is its own. */
struct spill_map *spill_map_new(struct loop *loop, struct disk *disk, const char *folder, const char *name,
                                size_t memory);
/* Finishes a save that is under way. Accepts NULL. */
void spill_map_free(struct spill_map *map);

/* Gives a new map what an earlier run saved, and returns the label; or NULL, if there is nothing sound. May block. */
struct payload *spill_map_load(struct spill_map *map);
/* Empties it, and removes its store. May block. */
void spill_map_clear(struct spill_map *map);
bool spill_map_has_store(const struct spill_map *map);

/* What it returns is also borrowed only until the loop moves on, or any other function here is called. */
struct kv *spill_map_view(struct spill_map *map);

/* Whether it has outgrown its memory, or its store has no label. */
bool spill_map_wants_saving(const struct spill_map *map);
/* From a freeze until the save has ended. */
bool spill_map_is_frozen(const struct spill_map *map);
/* Sets the present state apart, to be saved or given up. The map can be changed meanwhile. */
void spill_map_freeze(struct spill_map *map, struct bytes label);
/* Both do nothing unless a frozen state waits. */
void spill_map_save(struct spill_map *map);
void spill_map_thaw(struct spill_map *map);

/* The last resort when changes outrun the saves: blocks, and moves all to the store, with no label. Fails, with the map
 * still whole, only if it has far outgrown its memory and cannot be moved: it should then grow no further. -EUCLEAN if
 * the store has turned out to be damaged. */
int spill_map_relieve(struct spill_map *map);
