#include "devices/remote_pace.h"

#include "common/bytes.h"

#define NEAR_ROUND_TRIP (5 * MILLISECOND)

/* A sample is a race between these two. The size is beyond what a slow link piles up while the loop is held up. */
#define SAMPLE_SIZE (6 * MIB)
#define SAMPLE_TIME (250 * MILLISECOND)

/* A hiccup at either end can make a sample slow, but nothing makes one fast. */
#define SLOW_SAMPLES_IF_PRESUMED 2
#define SLOW_SAMPLES_IF_MEASURED 12

#define DOUBTS_BEFORE_FIRST_TRIAL 4U
#define TRIAL_DOUBLINGS_MAX 6U
/* The first still sees what was compressed before. */
#define TRIAL_SAMPLES 2

bool pace_wants_compression(const struct pace *pace) {
        return !pace->fast && pace->trial_samples == 0;
}

void pace_note_round_trip(struct pace *pace, usec_t round_trip) {
        if (!pace->measured && round_trip < NEAR_ROUND_TRIP)
                pace->fast = true;
}

static bool is_fast(uint64_t size, usec_t elapsed) {
        return size / MAX(elapsed, 1) >= SAMPLE_SIZE / SAMPLE_TIME;
}

/* If the plain bytes flow fast, then the wire may be slow only because they shrink so well, or because compressing is
 * the bottleneck. Going without for a moment tells. That costs a slow link, so it is done ever more rarely. */
static void note_doubt(struct pace *pace) {
        if (++pace->doubts < DOUBTS_BEFORE_FIRST_TRIAL << pace->trials)
                return;
        pace->doubts = 0;
        pace->trials = MIN(pace->trials + 1, TRIAL_DOUBLINGS_MAX);
        pace->trial_samples = TRIAL_SAMPLES;
}

static void note_slow_sample(struct pace *pace) {
        unsigned needed = pace->measured ? SLOW_SAMPLES_IF_MEASURED : SLOW_SAMPLES_IF_PRESUMED;

        if (pace->fast && ++pace->slow_samples < needed)
                return;
        pace->fast = false;
        pace->measured = true;

        if (pace->trial_samples > 0)
                pace->trial_samples--;
        else if (is_fast(pace->sample.plain_size, pace->sample.elapsed))
                note_doubt(pace);
}

void pace_note_transfer(struct pace *pace, uint64_t wire_size, uint64_t plain_size, usec_t elapsed) {
        pace->sample.wire_size += wire_size;
        pace->sample.plain_size += plain_size;
        pace->sample.elapsed += elapsed;
        if (pace->sample.wire_size < SAMPLE_SIZE && pace->sample.elapsed < SAMPLE_TIME)
                return;

        if (is_fast(pace->sample.wire_size, pace->sample.elapsed))
                *pace = (struct pace){ .fast = true, .measured = true };
        else
                note_slow_sample(pace);
        memset(&pace->sample, 0, sizeof(pace->sample));
}
