#include "devices/estimator.h"

#include <limits.h>
#include <sys/param.h>

/* No device moves 100 GB/s. The floor keeps a transfer that took no measurable time from being divided by. */
#define TIME_PER_BYTE_MIN 1e-5

/* A network changes under a moving machine, and a disk hardly ever: so a sample counts ten times as much here. */
struct estimator estimator_for_network(void) {
        return (struct estimator){ .latency = 20.0 * MILLISECOND, .time_per_byte = 0.1, .weight = 0.1 };
}

struct estimator estimator_for_storage(void) {
        return (struct estimator){ .latency = 200, .time_per_byte = 0.005, .weight = 0.01 };
}

/* The plain mean, until a sample's share of that would fall below weight. */
static void add_sample(double *average, unsigned *samples, double weight, double sample) {
        if (*samples < UINT_MAX)
                ++*samples;
        *average += MAX(weight, 1.0 / *samples) * (sample - *average);
}

void estimator_add_latency(struct estimator *estimator, usec_t elapsed) {
        add_sample(&estimator->latency, &estimator->latency_samples, estimator->weight, (double) elapsed);
}

void estimator_add_transfer(struct estimator *estimator, size_t size, usec_t elapsed) {
        if (size == 0)
                return;

        add_sample(&estimator->time_per_byte, &estimator->transfer_samples, estimator->weight,
                   (double) elapsed / (double) size);
        estimator->time_per_byte = MAX(estimator->time_per_byte, TIME_PER_BYTE_MIN);
}

static uint64_t rounded(double value) {
        return value < (double) INT64_MAX ? (uint64_t) (value + 0.5) : INT64_MAX;
}

usec_t estimator_predict(const struct estimator *estimator, size_t size) {
        return rounded(estimator->latency + (double) size * estimator->time_per_byte);
}

uint64_t estimator_pipe_size(const struct estimator *estimator) {
        return rounded(estimator->latency / MAX(estimator->time_per_byte, TIME_PER_BYTE_MIN));
}
