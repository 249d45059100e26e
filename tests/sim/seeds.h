/* Runs one test on many seeds, and says how to replay the one that fails. */
#pragma once

#include <stdint.h>

/* Runs seeds 1 to count, each in a process of its own, so that a crash, a leak or a hang is pinned on its seed too.
 * SEED=n in the environment runs that seed alone, in this process, for a debugger. SEEDS=n sets the count, and SEED is
 * then the first. */
void seeds_run(void (*run)(uint64_t seed), uint64_t count);
