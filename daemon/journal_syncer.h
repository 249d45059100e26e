/* Syncs the journal's segments beside the loop, once for all who ask meanwhile. Loop thread only. */
#pragma once

#include "common/loop.h"
#include "daemon/segments.h"
#include "daemon/wait_list.h"

struct journal_syncer;

/* synced is called after each sync that succeeds, before the waiters, with the position that it reached. */
struct journal_syncer *journal_syncer_new(struct loop *loop, struct segments *segments,
                                          void (*synced)(void *context, struct journal_position position),
                                          void *context);
/* Finishes the syncs that were asked for. May block. */
void journal_syncer_free(struct journal_syncer *syncer);

/* Nothing depends on a sync of what lies before durable, so a failure is forgotten. doubtful says that an earlier run
 * may have failed to sync what follows. */
void journal_syncer_start_from(struct journal_syncer *syncer, struct journal_position durable, bool doubtful);

/* As journal_sync(). */
int journal_syncer_request(struct journal_syncer *syncer, struct waiter *waiter);

/* Whether the last sync has failed. The next then writes again what that one covered. */
bool journal_syncer_has_failed(const struct journal_syncer *syncer);
