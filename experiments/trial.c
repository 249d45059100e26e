#include "experiments/trial.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/test.h"

void trial_run(struct sim *sim, const struct trial *trial,
               void (*run)(struct sim *sim, const struct trial *trial, const void *context), const void *context) {
        int status;

        fflush(stdout);
        pid_t child = fork();
        if (child < 0)
                FAIL("cannot fork: %s", strerror(errno));
        if (child == 0) {
                sim_settings(sim, SUBJECT)->switched_off = trial->system->switched_off;
                run(sim, trial, context);
                _exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
        }
        if (waitpid(child, &status, 0) != child || status != 0)
                FAIL("the trial of %s on %s has failed", trial->system->name, trial->subject);
}

void trial_report(const struct trial *trial, const char *quantity, double value) {
        printf("%s\t%s\t%s\t%" PRIu64 "\t%s\t%s\t%.6f\n", trial->experiment,
               trial->hardware ? trial->hardware->name : "", trial->subject, trial->added_latency / MILLISECOND,
               trial->system ? trial->system->name : "", quantity, value);
}
