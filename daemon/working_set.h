/* Keeps what is used on this machine usable from one cache alone. Chunks reach a cache as they pass; this brings it the
 * records that it lacks, the folders that lead to them, and the chunks that its queue had no room for. It never uses
 * the network for that. Loop thread only. */
#pragma once

#include "daemon/conveyor.h"

struct working_set;

/* rested is called when it has become idle. */
struct working_set *working_set_new(struct loop *loop, struct view *view, struct fragments *fragments,
                                    struct attachment *cache, void (*rested)(void *context), void *context);
void working_set_free(struct working_set *set);

void working_set_note_use(struct working_set *set, struct object_id object);
/* These bytes of a file, as far as this machine has them. */
void working_set_note_data(struct working_set *set, struct object_id file, uint64_t first, uint64_t last);
/* The other caches may know more now of what has been used before. */
void working_set_forget_uses(struct working_set *set);
bool working_set_is_idle(const struct working_set *set);
