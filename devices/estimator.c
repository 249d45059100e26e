#include "devices/estimator.h"

#include <limits.h>
#include <math.h>

/* No device moves 100 GB/s. The floor keeps a transfer that took no measurable time from being divided by. */
#define TIME_PER_BYTE_MIN 1e-5

/* A sample is far off if it differs by this factor, and by more than a busy processor would account for. */
#define FAR_FACTOR 3
#define FAR_TIME_MIN (5.0 * MILLISECOND)
#define FAR_IN_A_ROW 3
/* With fewer samples, one that is far off would outweigh the others. */
#define YOUNG_SAMPLES 16

/* Stored in millionths of a microsecond. */
#define STORED_SCALE 1e6

/* A network changes under a moving machine, and a disk hardly ever: so a sample counts ten times as much here. */
struct estimator estimator_for_network(void) {
        return (struct estimator){ { 20.0 * MILLISECOND }, { 0.1 }, .weight = 0.1 };
}

struct estimator estimator_for_storage(void) {
        return (struct estimator){ { 200 }, { 0.005 }, .weight = 0.01, .wary = true };
}

void estimator_guess(struct estimator *estimator, usec_t latency, uint64_t bytes_per_second) {
        estimator->latency = (struct average){ (double) latency };
        estimator->time_per_byte = (struct average){ (double) SECOND / (double) MAX(bytes_per_second, 1) };
}

void estimator_doubt(struct estimator *estimator) {
        estimator->latency = (struct average){ estimator->latency.value };
        estimator->time_per_byte = (struct average){ estimator->time_per_byte.value };
}

/* The plain mean, until a sample's share of that would fall below weight. A sample stands for scale times its value. */
static void add_sample(const struct estimator *estimator, struct average *average, double sample, double scale) {
        bool matters =
                (average->samples > 0 || estimator->wary) && fabs(sample - average->value) * scale > FAR_TIME_MIN;
        int side = !matters                               ? 0
                   : sample > FAR_FACTOR * average->value ? 1
                   : sample < average->value / FAR_FACTOR ? -1
                                                          : 0;

        if (side * average->far_off <= 0)
                average->far_sum = average->far_off = 0;
        average->far_off += side;
        average->far_sum += side != 0 ? sample : 0;
        if (abs(average->far_off) == FAR_IN_A_ROW) {
                *average = (struct average){ average->far_sum / FAR_IN_A_ROW, FAR_IN_A_ROW };
                return;
        }

        if (estimator->wary && side > 0 && average->samples < YOUNG_SAMPLES)
                return;
        if (average->samples < UINT_MAX)
                average->samples++;
        average->value += MAX(estimator->weight, 1.0 / average->samples) * (sample - average->value);
}

void estimator_add_latency(struct estimator *estimator, usec_t elapsed) {
        add_sample(estimator, &estimator->latency, (double) elapsed, 1);
}

void estimator_add_transfer(struct estimator *estimator, size_t size, usec_t elapsed) {
        if (size == 0)
                return;

        add_sample(estimator, &estimator->time_per_byte, (double) elapsed / (double) size, (double) size);
        estimator->time_per_byte.value = MAX(estimator->time_per_byte.value, TIME_PER_BYTE_MIN);
}

static uint64_t rounded(double value) {
        return value < (double) INT64_MAX ? (uint64_t) (value + 0.5) : INT64_MAX;
}

usec_t estimator_predict(const struct estimator *estimator, size_t size) {
        return rounded(estimator->latency.value + (double) size * estimator->time_per_byte.value);
}

usec_t estimator_predict_transfer(const struct estimator *estimator, size_t size) {
        return rounded((double) size * estimator->time_per_byte.value);
}

uint64_t estimator_bytes_per_second(const struct estimator *estimator) {
        return rounded(SECOND / MAX(estimator->time_per_byte.value, TIME_PER_BYTE_MIN));
}

uint64_t estimator_pipe_size(const struct estimator *estimator) {
        return rounded(estimator->latency.value / MAX(estimator->time_per_byte.value, TIME_PER_BYTE_MIN));
}

static void write_average(struct writer *writer, const struct average *average) {
        write_u64(writer, rounded(average->value * STORED_SCALE));
        write_u32(writer, average->samples);
}

static struct average read_average(struct reader *reader) {
        struct average average = { (double) read_u64(reader) / STORED_SCALE };

        average.samples = read_u32(reader);
        return average;
}

void write_estimator(struct writer *writer, const struct estimator *estimator) {
        write_average(writer, &estimator->latency);
        write_average(writer, &estimator->time_per_byte);
}

void read_estimator(struct reader *reader, struct estimator *estimator) {
        estimator->latency = read_average(reader);
        estimator->time_per_byte = read_average(reader);
}
