#include "daemon/read_ahead.h"

#include "common/bytes.h"

/* The kernel sends a sequential reader's requests side by side, and they overtake each other by about this much. */
#define REORDERING_SLACK MIB
/* Reading a header is not yet a sequence. */
#define STREAK_MIN (256 * KIB)

uint64_t read_ahead_note(struct read_pattern *pattern, uint64_t offset, uint64_t length, uint64_t limit) {
        uint64_t end = offset + length;

        if (offset > pattern->next + REORDERING_SLACK || end + REORDERING_SLACK < pattern->next)
                *pattern = (struct read_pattern){ 0 };
        pattern->streak += length;
        pattern->next = MAX(pattern->next, end);
        pattern->guessed = MAX(pattern->guessed, pattern->next);

        return pattern->next + (pattern->streak >= STREAK_MIN ? MIN(2 * pattern->streak, limit) : 0);
}
