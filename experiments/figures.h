/* The paper's experiments. Each reports as experiments/trial.h says. */
#pragma once

#include "experiments/trace.h"
#include "experiments/trial.h"

/* Figure 4: reading one file while the disk sleeps. */
void figure_masking(const struct hardware *hardware, uint64_t seed);
/* Figure 5: what the synthetic traces turn out to be. */
void figure_traces(uint64_t seed);
/* Figure 6: a whole trace as fast as it goes, with its files on a stick. */
void figure_portable(const struct hardware *hardware, const struct trace_shape *shape, uint64_t seed);
/* Figures 7 to 9: the opening of purcell on battery; with ablate, also without each mechanism in turn. */
void figure_energy(const struct hardware *hardware, uint64_t seed, bool ablate);
