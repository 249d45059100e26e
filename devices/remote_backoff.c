#include "devices/remote_backoff.h"

#include <sys/param.h>

#define DELAY_FIRST (250 * MILLISECOND)
#define DELAY_MAX_EARLY (15 * SECOND)
#define DELAY_MAX_LATE MINUTE
#define DELAY_SHUT_OUT (5 * MINUTE)
#define EARLY_OUTAGE (5 * MINUTE)
#define DOUBLINGS_MAX 16U

usec_t backoff_delay(unsigned failures, usec_t outage, bool shut_out, uint64_t chance) {
        usec_t limit = outage < EARLY_OUTAGE ? DELAY_MAX_EARLY : DELAY_MAX_LATE;
        usec_t delay = shut_out ? DELAY_SHUT_OUT : MIN(DELAY_FIRST << MIN(failures - 1, DOUBLINGS_MAX), limit);

        return delay - chance % (delay / 4);
}
