#include "tests/sim/seeds.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/test.h"

#define SECONDS_PER_SEED_MAX 300
#define FAILURES_SHOWN_MAX 5

static uint64_t number_from_environment(const char *name, uint64_t fallback) {
        const char *text = getenv(name);
        char *end;

        if (!text)
                return fallback;

        uint64_t number = strtoull(text, &end, 10);

        if (end == text || *end)
                FAIL("%s must be a number", name);
        return number;
}

static bool seed_passes(void (*run)(uint64_t seed), uint64_t seed) {
        int status;

        fflush(NULL);
        pid_t child = fork();
        if (child < 0)
                FAIL("cannot fork: %s", strerror(errno));
        if (child == 0) {
                /* Or cmocka would go on to the next test, in the child. */
                setenv("CMOCKA_TEST_ABORT", "1", 1);
                alarm(SECONDS_PER_SEED_MAX);
                run(seed);
                exit(EXIT_SUCCESS);
        }
        return waitpid(child, &status, 0) == child && status == 0;
}

void seeds_run(void (*run)(uint64_t seed), uint64_t count) {
        uint64_t first = number_from_environment("SEED", 1);
        unsigned failures = 0;

        if (getenv("SEED") && !getenv("SEEDS")) {
                run(first);
                return;
        }

        count = number_from_environment("SEEDS", count);
        for (uint64_t seed = first; seed < first + count && failures < FAILURES_SHOWN_MAX; seed++)
                if (!seed_passes(run, seed)) {
                        print_error("\nreplay with SEED=%" PRIu64 " VERBOSE=1 %s\n", seed, program_invocation_name);
                        failures++;
                }
        assert_int_equal(failures, 0);
}
