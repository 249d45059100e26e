/* The objects whose edits the server has sent elsewhere, while this machine still has unsent changes to them. Until
 * those are retired, it goes on using its own ids. Loop thread only. */
#pragma once

#include "common/change.h"

struct forwards;

struct forwards *forwards_new(void);
void forwards_free(struct forwards *forwards);

/* Replaces an earlier one from the same object. */
void forwards_add(struct forwards *forwards, const struct forward *forward);
void forwards_remove(struct forwards *forwards, struct object_id from);
/* Adds all that write_forward() wrote, as far as it decodes. */
void forwards_load(struct forwards *forwards, struct bytes encoded);
void forwards_save(const struct forwards *forwards, struct writer *writer);

/* NULL if there is none. */
const struct forward *forwards_find(const struct forwards *forwards, struct object_id from);
/* The id under which this machine shows a committed object: that of its own object, if that was merged into it. */
struct object_id forwards_local_id(const struct forwards *forwards, struct object_id committed);
