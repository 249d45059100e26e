/* Running estimates of how long a device takes to read, learned from the reads that it serves anyway. */
#pragma once

#include "common/codec.h"

/* A weighted average, which starts over when a few samples in a row are far off on one side. */
struct average {
        double value;
        unsigned samples;
        int far_off; /* how many in a row; negative if they were below */
        double far_sum;
};

struct estimator {
        struct average latency; /* microseconds until the first byte; of storage, for a first block */
        struct average
                time_per_byte; /* microseconds; averaged as a time, so that one slow read counts for what it cost */
        double weight;         /* of a new sample, once there are enough */
        /* While samples are few, one far above counts only if the next agree: a device that loses by a hiccup is not
         * read again for a minute. */
        bool wary;
};

/* Both start from a guess, which the first samples replace. */
struct estimator estimator_for_network(void);
struct estimator estimator_for_storage(void);
/* Takes another guess, and forgets the samples. */
void estimator_guess(struct estimator *estimator, usec_t latency, uint64_t bytes_per_second);
/* Keeps its values as a guess, so that the next samples replace them. */
void estimator_doubt(struct estimator *estimator);

/* A request with a small answer took this long. */
void estimator_add_latency(struct estimator *estimator, usec_t elapsed);
/* Moving size bytes took this long, latency apart. */
void estimator_add_transfer(struct estimator *estimator, size_t size, usec_t elapsed);

usec_t estimator_predict(const struct estimator *estimator, size_t size);
/* For bytes that follow others. */
usec_t estimator_predict_transfer(const struct estimator *estimator, size_t size);
uint64_t estimator_bytes_per_second(const struct estimator *estimator);
/* The bytes that must be under way to keep the device busy: bandwidth times latency. */
uint64_t estimator_pipe_size(const struct estimator *estimator);

void write_estimator(struct writer *writer, const struct estimator *estimator);
/* Keeps the weight. */
void read_estimator(struct reader *reader, struct estimator *estimator);
