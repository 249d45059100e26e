/* One measurement, from a state that many share. Results go to stdout, one to a line, with tabs between the fields:
 * experiment, hardware, subject, added latency in milliseconds, system, quantity, value. */
#pragma once

#include "experiments/hardware.h"

/* The baseline: the same code with none of its mechanisms, so that a read tries the caches in order, then the server.
 */
#define STATIC_HIERARCHY                                                                                               \
        (MECHANISM_RANKING | MECHANISM_POWER_MODES | MECHANISM_GHOST_HINTS | MECHANISM_JOINT_BURSTS | MECHANISM_SCOUTS)

struct system {
        const char *name;
        unsigned switched_off; /* a mask of enum mechanism */
        bool sleepless;        /* disk and radio have no power saving, which shows the delay that is not due to it */
        bool fastest;          /* the knob is at its end, and not in the middle */
};

struct trial {
        const char *experiment;
        const struct hardware *hardware;
        const char *subject;
        usec_t added_latency;
        const struct system *system;
};

/* Calls run in a copy of this process, so that sim stays as it is. The subject must be stopped, and run starts it. */
void trial_run(struct sim *sim, const struct trial *trial,
               void (*run)(struct sim *sim, const struct trial *trial, const void *context), const void *context);
void trial_report(const struct trial *trial, const char *quantity, double value);
