/* A cache's metadata log: a checkpoint of its records, and the batches that it has learned since. Each batch names the
 * cursor that it starts from, so a replay sees for itself what is missing, and stays at the last state that it can
 * vouch for. For the store's thread, with its files open. */
#pragma once

#include "devices/cache_store.h"
#include "devices/write_record.h"

/* Applies to the index what the log has beyond it. */
int cache_log_replay(struct cache_store *store);

/* Whether a checkpoint should take the place of the log, to which incoming bytes would be added. */
bool cache_log_wants_checkpoint(const struct cache_store *store, const struct log_state *log, uint64_t incoming);
/* Both make their work durable, and then bring *log up to it. The first takes the batches among the records. */
int cache_log_append(struct cache_store *store, struct write_record *const records[], size_t count,
                     struct log_state *log);
int cache_log_checkpoint(struct cache_store *store, struct kv *index, struct log_state *log);
