/* Lets the journal forget retired transactions once the local cache shows them on disk, and passes its finished
 * segments to that cache. Loop thread only. */
#pragma once

#include "daemon/device_set.h"
#include "daemon/journal.h"

struct settler;

/* progressed is called after each settlement, and after a segment has left the journal, or has failed to. */
struct settler *settler_new(struct journal *journal, struct device_set *devices, void (*progressed)(void *context),
                            void *context);
/* Passes on no more segments, but still settles what the closing cache writes. */
void settler_stop(struct settler *settler);
/* After the devices have been closed. */
void settler_free(struct settler *settler);

/* Transactions have been retired. */
void settler_note_retired(struct settler *settler);
/* A segment may have been finished. */
void settler_pass_segments(struct settler *settler);
/* Whether all that is retired is settled, and every segment that can leave the journal has left. */
bool settler_is_idle(const struct settler *settler);
