/* Brings back what was deleted, or an earlier version of a file. The plan is made on a snapshot, so each of its steps
 * is checked again when it is taken, and none takes a name that is in use. */
#pragma once

#include "server/investigation.h"

void restoration_plan(struct rows *rows, struct investigation *investigation);
struct progress restoration_apply(struct draft *draft, const struct investigation *investigation);
