/* Decides how far ahead of a reader to fetch. */
#pragma once

#include <stdint.h>

/* Of one file; zeroed at first. */
struct read_pattern {
        uint64_t next;    /* where a sequential reader would go on */
        uint64_t streak;  /* how much has been read in sequence */
        uint64_t guessed; /* all before this has been asked for */
};

/* Notes a read, and gives the offset up to which to fetch: the guess is what lies between pattern->guessed and that.
 * The window grows with the streak, so a reader who stops wastes no more than twice what it has read, up to limit. */
uint64_t read_ahead_note(struct read_pattern *pattern, uint64_t offset, uint64_t length, uint64_t limit);
