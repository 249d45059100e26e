/* Makes a sound transaction out of one that its journal has lost calls of, or that names objects which the volume does
 * not have. What cannot be given a meaning is dropped, and nothing that holds data is. */
#pragma once

#include "server/draft.h"

/* Appends changes that plan_read() accepts to mended, and gives the draft the objects that those need. If the client
 * is to supply some of them first, lists their ids in missing; the draft is then to be abandoned. */
void salvage_transaction(struct draft *draft, const struct transaction *transaction, struct writer *mended,
                         struct writer *missing);
