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
        uint64_t since; /* the commit at which it last lost records that it had learned */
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
/* Whether all from first up to the position last is covered: 1 or 0. */
int cache_records_cover(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t last);
/* Applies the items of a batch. After an error, any part of them may have been. */
int cache_records_apply(struct kv *index, uint32_t epoch, struct bytes items);
/* Removes up to limit rows of the epochs before this one. */
int cache_records_sweep(struct kv *index, uint32_t epoch, size_t limit);

/* These pass over what is not covered. 1 and the first record of an object and kind from first on, or 0. */
int cache_records_next_held(struct kv *index, uint32_t epoch, const struct record_key *first, struct record *ret);
/* 1 and the first object after this one of which anything is known, or 0. */
int cache_records_next_object(struct kv *index, uint32_t epoch, struct object_id after, struct object_id *ret);
/* Drops all that is known of an object. */
int cache_records_forget(struct kv *index, uint32_t epoch, struct object_id object);
/* The object that a row of the index is about, or OBJECT_NONE. */
struct object_id cache_records_object_of_row(struct bytes key);

/* The records of one index. */
struct record_source {
        struct kv *index;
        uint32_t epoch;
};

/* Appends the items that teach target what source knows of one object and target does not, from *next on and up to the
 * end of the kind last. Both must be current at the same commit; target may be NULL. Once items has reached limit, it
 * gives 1 and moves *next; else 0. */
int cache_records_export(const struct record_source *source, const struct record_source *target,
                         struct record_key *next, enum record_kind last, size_t limit, struct writer *items);
