/* Turns the records that a commit touched into the items that tell a cache about it. */
#pragma once

#include "server/draft.h"

/* Fills items, in order of key. False, with items empty, if even the shortest account is above COMMIT_ITEMS_SIZE_MAX.
 */
bool announce_draft(struct draft *draft, struct writer *items);
