/* Finds the word that someone meant to type. */
#pragma once

#include <stddef.h>

struct spelling {
        const char *typed;
        const char *best; /* NULL while no candidate is close enough */
        size_t distance;
};

/* Start with { .typed = word }, and offer each candidate. Of equally close ones the longest wins, since
 * letters are more often dropped than added. */
void spelling_consider(struct spelling *spelling, const char *candidate);
