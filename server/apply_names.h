/* Applies a transaction's changes of names, after its content.
 *
 * They are one difference, so all removals come before all additions; in between, an object that moves has no name.
 * What the client removed but must not be lost is put back before the additions, and so keeps its name. */
#pragma once

#include "server/plan.h"

/* Afterwards each subject's object is final, and every object that has entries, or that the client has written to, is
 * part of the tree. */
void apply_names(struct draft *draft, struct plan *plan);
