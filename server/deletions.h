/* Finds what the last deletion at or below a path took away.
 *
 * A recursive deletion reaches the server as many, over many commits. Those of one client that follow each other within
 * DELETION_PAUSE_MAX_SECONDS count as one. That client's own clock says so, since work done offline arrives all at
 * once. */
#pragma once

#include "server/holders.h"
#include "server/investigation.h"

#define DELETION_PAUSE_MAX_SECONDS 10

/* holders are a path's, and gain what lies below it. Sets the investigation's revivals. */
void deletions_plan(struct rows *rows, struct holders *holders, struct investigation *investigation);
/* Sets the revivals to the deleted folders above one holder. */
void deletions_plan_way(const struct holders *holders, size_t holder, struct investigation *investigation);
