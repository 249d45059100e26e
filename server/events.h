/* Tells the commit log as what happened to paths. Each event has the paths that were true at its commit. */
#pragma once

#include "server/investigation.h"

void events_list(struct rows *rows, struct investigation *investigation);
