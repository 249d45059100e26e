/* One line that shows how far a transfer is, how fast it goes, and how long it has to go. */
#pragma once

#include "common/clock.h"

struct progress {
        uint64_t done, total;      /* bytes */
        uint64_t bytes_per_second; /* 0 while that is not known */
};

/* Takes in a new count, which was made interval after the last. Start with a zeroed one. */
void progress_note(struct progress *progress, uint64_t done, uint64_t total, usec_t interval);
/* The caller frees it. */
char *progress_bar(const struct progress *progress);
