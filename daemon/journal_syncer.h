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

/* As journal_sync(). -EIO once a sync has failed. */
int journal_syncer_request(struct journal_syncer *syncer, struct waiter *waiter);

bool journal_syncer_has_failed(const struct journal_syncer *syncer);
/* Nothing depends any more on what the failed sync covered. */
void journal_syncer_forgive(struct journal_syncer *syncer);
