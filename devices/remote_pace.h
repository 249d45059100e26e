/* Whether one direction of the link is slow enough to be worth compressing for: below about 200 Mbit/s.
 *
 * It is judged by the bytes that cross the wire while there is a queue for it. A busy server looks like a slow link,
 * but that mistake is cheap: what compression costs is in step with the rate. Private to the link. */
#pragma once

#include <stddef.h>

#include "common/clock.h"

/* Zeroed, it knows nothing, and compresses. */
struct pace {
        bool fast, measured;
        struct {
                uint64_t wire_size, plain_size;
                usec_t elapsed;
        } sample;
        unsigned slow_samples; /* in a row, of a link that counts as fast */

        unsigned doubts, trials; /* samples that compression may have slowed; and how often that was put to the test */
        unsigned trial_samples;  /* that are still to go without compression */
};

bool pace_wants_compression(const struct pace *pace);

/* Until it has been measured, a link that is near counts as fast. */
void pace_note_round_trip(struct pace *pace, usec_t round_trip);
/* The link was kept busy for elapsed by wire_size bytes, which stood for plain_size. */
void pace_note_transfer(struct pace *pace, uint64_t wire_size, uint64_t plain_size, usec_t elapsed);
