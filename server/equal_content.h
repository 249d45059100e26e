/* Tells whether two machines have written the same. Mostly the extents show it; where the same bytes may have been cut
 * differently, chunks are read, up to a limit. In doubt the answer is no, which costs a needless copy at worst. */
#pragma once

#include "server/draft.h"

/* Whether the map of file in the view other, with this size, holds what the draft's object holds. */
bool content_is_equal(struct draft *draft, const struct draft_object *object, struct rows *other, struct object_id file,
                      uint64_t size);

/* Whether either could stand in for the other. Never of folders. */
bool objects_are_equal(struct draft *draft, const struct draft_object *a, const struct draft_object *b);
