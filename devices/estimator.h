/* Running estimates of how long a device takes to read, learned from the reads that it serves anyway. */
#pragma once

#include <stddef.h>

#include "common/clock.h"

struct estimator {
        double latency;       /* microseconds until the first byte */
        double time_per_byte; /* microseconds; averaged as a time, so that one slow read counts for what it cost */
        double weight;        /* of a new sample, once there are enough */
        unsigned latency_samples, transfer_samples;
};

/* Both start from a guess, which the first samples replace. */
struct estimator estimator_for_network(void);
struct estimator estimator_for_storage(void);

/* A request with a small answer took this long. */
void estimator_add_latency(struct estimator *estimator, usec_t elapsed);
/* Moving size bytes took this long, latency apart. */
void estimator_add_transfer(struct estimator *estimator, size_t size, usec_t elapsed);

usec_t estimator_predict(const struct estimator *estimator, size_t size);
/* The bytes that must be under way to keep the device busy: bandwidth times latency. */
uint64_t estimator_pipe_size(const struct estimator *estimator);
