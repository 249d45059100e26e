/* A real folder for one test. */
#pragma once

#include "common/memory.h"

/* The path of a new, empty, private folder under $TMPDIR. */
char *scratch_new(void);
/* Removes it with all that it holds, and frees the path. */
void scratch_remove(char *path);
DEFINE_CLEANUP(char *, scratch_remove)
