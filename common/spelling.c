#include "common/spelling.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>
#include <sys/param.h>

#define WORD_SIZE_MAX 48

static bool alike(char a, char b) {
        return tolower((unsigned char) a) == tolower((unsigned char) b);
}

/* Letters that must be added, dropped, replaced, or swapped with a neighbour. */
static size_t edit_distance(const char *a, size_t a_size, const char *b, size_t b_size) {
        size_t cost[WORD_SIZE_MAX + 1][WORD_SIZE_MAX + 1] = {};

        for (size_t i = 0; i <= a_size; i++)
                for (size_t j = 0; j <= b_size; j++) {
                        if (i == 0 || j == 0) {
                                cost[i][j] = i + j;
                                continue;
                        }
                        size_t best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
                        best = MIN(best, cost[i - 1][j - 1] + !alike(a[i - 1], b[j - 1]));
                        if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) && alike(a[i - 2], b[j - 1]))
                                best = MIN(best, cost[i - 2][j - 2] + 1);
                        cost[i][j] = best;
                }
        return cost[a_size][b_size];
}

void spelling_consider(struct spelling *spelling, const char *candidate) {
        size_t typed_size = strlen(spelling->typed), size = strlen(candidate);

        if (typed_size > WORD_SIZE_MAX || size > WORD_SIZE_MAX)
                return;

        size_t distance = edit_distance(spelling->typed, typed_size, candidate, size);
        bool is_abbreviation = typed_size >= 3 && strncmp(spelling->typed, candidate, typed_size) == 0;
        bool is_better = !spelling->best || distance < spelling->distance ||
                         (distance == spelling->distance && size > strlen(spelling->best));
        if ((distance <= (size + 1) / 3 || is_abbreviation) && is_better) {
                spelling->best = candidate;
                spelling->distance = distance;
        }
}
