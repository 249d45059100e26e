/* What devices/gauge.c, which estimates, shares with devices/gauge_requests.c, which passes requests on. */
#pragma once

#include <bsd/sys/queue.h>

#include "devices/gauge.h"

struct gauge {
        struct loop *loop;
        struct device *device; /* NULL once the gauge is to be freed */
        struct power_model model;
        bool emulates;
        void (*woken)(void *context);
        void *context;

        struct power_probe *probe;
        usec_t probed_at;
        struct timer hold; /* runs while the system's power saving is turned off */

        /* Each is what it adds to the device's own estimate. */
        struct estimator mode_delays[POWER_MODES_MAX], flush_delay;
        uint64_t reads, wakes;

        TAILQ_HEAD(, passage) passages; /* requests under way, oldest first */
        unsigned reading, writing;
        uint64_t demanded_bytes, guessed_bytes; /* under way */
        usec_t last_read_end;
        usec_t last_use;   /* when a request last began or ended */
        usec_t busy_until; /* as emulated */
};

static inline bool gauge_is_of_network(const struct gauge *gauge) {
        return gauge->model.profile.kind == PROFILE_NETWORK;
}

/* Asks the system first, now and then. */
size_t gauge_mode(struct gauge *gauge);
/* Gives the time at which it is awake. */
usec_t gauge_start_waking(struct gauge *gauge);
/* The next sample replaces what it has learned of the device, and of what its modes add if it is a network. */
void gauge_doubt(struct gauge *gauge);

/* What emulation holds up goes on soon, but not from inside this call. */
void gauge_release_held(struct gauge *gauge);

/* A read as it was found. */
struct read_sample {
        size_t size, mode;
        bool first, found_idle, found_waking, found_writing;
        usec_t elapsed;   /* since it was made, or the one before it ended */
        usec_t in_device; /* since it was passed on, and so without what emulation adds */
        size_t in_flight; /* bytes of chunks, with its own; 0 for a fetch */
};

void gauge_learn(struct gauge *gauge, const struct read_sample *sample);
