/* Lists the open conflicts for a person, and ends them as that person chooses. */
#pragma once

#include "server/investigation.h"

void resolution_list(struct rows *rows, struct investigation *investigation);
/* What is dropped is deleted as by a client, so it stays in history. */
struct progress resolution_apply(struct draft *draft, const struct investigation *investigation);
