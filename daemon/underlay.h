/* Moves what unsent changes rest on out of the caches' way, into the journal. Then the object stays readable until the
 * server has answered, and can be given to a server that no longer has it. Loop thread only. */
#pragma once

#include "daemon/view.h"

/* The caches are about to lose the map of the version that a file's unsent writes were made to. */
void underlay_keep_map(struct view *view, const struct object_view *file);
/* They are about to lose all records of an object that has unsent changes of any kind. */
void underlay_keep_object(struct view *view, const struct object_view *object);
/* The same for every such object but the orphans. */
void underlay_keep_all(struct view *view);
/* Calls visit for each of those. */
void underlay_visit_changed(struct view *view, void (*visit)(void *context, const struct object_view *object),
                            void *context);
