/* Runs one part of the experiments, so that make can run several side by side. */
#include <stdio.h>

#include "experiments/figures.h"

static const char usage[] = "usage: measure SEED traces\n"
                            "       measure SEED masking|energy|ablation HARDWARE\n"
                            "       measure SEED portable HARDWARE TRACE\n"
                            "HARDWARE is paper, nvme or hdd; TRACE is purcell, messiaen, robin or berlioz.\n";

static bool measure(uint64_t seed, const char *experiment, int count, char *words[]) {
        const struct hardware *hardware = count > 0 ? hardware_named(words[0]) : NULL;
        const struct trace_shape *shape = count > 1 ? trace_shape_named(words[1]) : NULL;
        bool ablate = strcmp(experiment, "ablation") == 0;

        if (count == 0 && strcmp(experiment, "traces") == 0)
                figure_traces(seed);
        else if (count == 1 && hardware && strcmp(experiment, "masking") == 0)
                figure_masking(hardware, seed);
        else if (count == 1 && hardware && (ablate || strcmp(experiment, "energy") == 0))
                figure_energy(hardware, seed, ablate);
        else if (count == 2 && hardware && shape && strcmp(experiment, "portable") == 0)
                figure_portable(hardware, shape, seed);
        else
                return false;
        return true;
}

int main(int argc, char *argv[]) {
        char *end = NULL;
        uint64_t seed = argc > 2 ? strtoull(argv[1], &end, 10) : 0;

        /* Outside of a test, cmocka is otherwise silent about an assertion that fails. */
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        if (!end || end == argv[1] || *end || !measure(seed, argv[2], argc - 3, argv + 3)) {
                fputs(usage, stderr);
                return 2;
        }
        return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
