/* Keeps both machines' commits on a branch when git has packed its refs.
 *
 * A ref lives in a file of its own, or else in a line of "packed-refs". So a conflict copy of that file holds refs that
 * git does not see, and one machine's file can hide another's line with no conflict between files at all. A value that
 * would be lost that way gets a ref file with a conflict name. No file that git wrote is changed. */
#pragma once

#include "server/plan.h"

/* After the plan's names have been applied. seen is as in struct transaction. */
void git_refs_preserve(struct draft *draft, const struct plan *plan, uint64_t seen);
