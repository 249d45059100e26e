/* The versions of a path: those of each file that has had it, from when the one before it left.
 *
 * A version's number is the commit that made it; or, if that is earlier, the one in which the file before it left. So
 * numbers rise with time, and a file that is renamed to a new path takes its earlier versions along. */
#pragma once

#include "server/holders.h"
#include "server/investigation.h"

struct path_version {
        uint64_t number;
        size_t holder;
        struct inode inode;
        struct timestamp time;
        char client[LABEL_SIZE_MAX + 1]; /* empty if it is not known */
};

void path_versions_list(struct rows *rows, struct investigation *investigation);
bool path_versions_find(struct rows *rows, const struct holders *holders, uint64_t number, struct path_version *ret);
