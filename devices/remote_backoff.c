#include "devices/remote_backoff.h"

#include <sys/param.h>

#define DELAY_FIRST (250 * MILLISECOND)
#define DELAY_MAX_EARLY (15 * SECOND)
#define DELAY_MAX_LATE MINUTE
#define DELAY_SHUT_OUT (5 * MINUTE)
#define EARLY_OUTAGE (5 * MINUTE)
#define DOUBLINGS_MAX 16U

usec_t backoff_after_failure(struct backoff *backoff, usec_t now, bool shut_out, uint64_t chance) {
        if (backoff->failures == 0)
                backoff->first_failure = now;

        usec_t limit = now - backoff->first_failure < EARLY_OUTAGE ? DELAY_MAX_EARLY : DELAY_MAX_LATE;
        usec_t delay = shut_out ? DELAY_SHUT_OUT : MIN(DELAY_FIRST << MIN(backoff->failures, DOUBLINGS_MAX), limit);

        backoff->failures++;
        return delay - chance % (delay / 4);
}
