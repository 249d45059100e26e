/* Makes the best of a transaction that has lost calls, copies and all.
 *
 * Each call holds its files' inodes as they were before and after it. Where one call's before is not the previous one's
 * after, a lost call may have written anywhere in that file. A stand-in then takes the lost call's place: it leads from
 * the one inode to the other, and makes all of the content EXTENT_LOST. Reads the whole journal. For any thread. */
#pragma once

#include "daemon/journal_survey.h"
#include "daemon/losses.h"

/* group may hold no entries; it then stands for all transactions up to the next that has any. If it has no seal, and
 * is not the newest, calls may be lost at its end too, and group->lost counts one for them. May block. */
int journal_salvage(struct disk *disk, struct entry_group *group, struct losses *losses);
