#include "kmod/lingering.h"

#include <sys/param.h>

#define PENALTY_MAX 256U
/* This long means that another thread had the core, and that a sleeper would have been served sooner. */
#define OVERRUN MILLISECOND
#define OVERRUN_PENALTY 32U

bool lingering_is_due(struct lingering *lingering) {
        if (lingering->skips == 0)
                return true;
        lingering->skips--;
        return false;
}

void lingering_note(struct lingering *lingering, bool found_request, usec_t elapsed) {
        if (found_request && elapsed < OVERRUN) {
                lingering->penalty /= 2;
                return;
        }
        lingering->skips = MAX(lingering->penalty, elapsed >= OVERRUN ? OVERRUN_PENALTY : 0);
        lingering->penalty = MIN(2 * lingering->skips + 1, PENALTY_MAX);
}
