/* The metadata in a cache's index: records, and the ranges in which it has all that there are. A record is held only
 * inside such a range.
 *
 * Every row belongs to an epoch, and only one epoch counts. So dropping all records costs one increment, and the rows
 * are swept away later, off the loop. */
#pragma once

#include "common/batch.h"
#include "common/kv.h"

/* Which records count, and the commit at which they are current. Zeros in a new index. */
struct standing {
        uint32_t epoch;
        struct cursor cursor;
};

int cache_records_get_standing(struct kv *index, struct standing *ret);
int cache_records_put_standing(struct kv *index, const struct standing *standing);

/* Whether records that are current at cursor stay so when the batch is applied to them. */
bool batch_continues(const struct batch *batch, struct cursor cursor);

/* As find_record in devices/device.h; any other error is the index's. */
int cache_records_find(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t last,
                       struct record *ret);
/* As next_known in devices/device.h: 1 or 0. */
int cache_records_next_known(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t *ret);
/* Applies the items of a batch. After an error, any part of them may have been. */
int cache_records_apply(struct kv *index, uint32_t epoch, struct bytes items);
/* Removes up to limit rows of the epochs before this one. */
int cache_records_sweep(struct kv *index, uint32_t epoch, size_t limit);
