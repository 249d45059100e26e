/* Tells a tail that a crash or a power cut has torn from damage in the middle, and drops it. The journal's own. All
 * of it may block. */
#pragma once

#include "daemon/journal_survey.h"
#include "daemon/losses.h"

#define NO_TEAR UINT32_MAX

struct tear_evidence {
        struct journal_position synced; /* all before this was on the medium */
        bool same_boot;                 /* the machine has not been restarted since the newest entry was written */
};

struct surveyed_segment {
        uint64_t number;
        bool last;
        struct pack *pack; /* NULL if nothing can be read of it */
        struct survey survey;
};

/* The offset from which nothing in the journal counts, or NO_TEAR. */
uint32_t tear_find(const struct tear_evidence *evidence, const struct surveyed_segment *segment);

/* Durably cuts the segment and its survey at offset, and removes the later ones. If calls may go with that, all of it
 * is kept in the folder for damage, or else nothing is cut; and their files are added to losses. distinction is random,
 * and goes into the names of what is kept. */
int tear_drop(struct disk *disk, const struct tear_evidence *evidence, struct surveyed_segment *segment,
              uint32_t offset, const uint64_t later[], size_t later_count, uint64_t distinction, struct losses *losses);

/* Takes a whole segment out of the journal, into the folder for damage. It never removes it. */
int segment_set_aside(struct disk *disk, uint64_t number, uint64_t distinction);
