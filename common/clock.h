/* The two kinds of time. Code asks its loop for both, so that the simulator can supply them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A duration, or an instant on a clock that never jumps. */
typedef uint64_t usec_t;

#define MILLISECOND ((usec_t) 1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define USEC_NEVER UINT64_MAX

/* Calendar time. It is shown to people, and never decides which of two changes is newer. */
struct timestamp {
        int64_t seconds;
        uint32_t nanoseconds;
};

static inline bool timestamp_equal(struct timestamp a, struct timestamp b) {
        return a.seconds == b.seconds && a.nanoseconds == b.nanoseconds;
}
