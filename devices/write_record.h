/* One thing to be written to devices. The queues of all devices that want it share one copy. Immutable; references are
 * taken and dropped on the loop only, but a worker may read a record that is held for it. */
#pragma once

#include "common/batch.h"
#include "common/change.h"

enum write_record_kind {
        WRITE_CHUNK,
        WRITE_BATCH,       /* for caches: metadata that the server has committed */
        WRITE_SEGMENT,     /* for the cache on the journal's disk: a pack to take over by renaming it */
        WRITE_TRANSACTION, /* for the server */
};

/* The memory that live records take. */
struct write_budget {
        size_t used;
};

struct write_record {
        enum write_record_kind kind;
        unsigned references;
        bool familiar; /* of a transaction: the server probably has chunks of it, so asking first will pay */
        struct write_budget *budget;
        struct payload *payload; /* a chunk's data, or the memory that the fields below point into */
        union {
                struct chunk_id chunk;
                struct batch batch;
                const char *segment; /* its path on the disk */
                struct transaction transaction;
        };
};

/* Takes a reference to data. */
struct write_record *write_record_of_chunk(struct write_budget *budget, const struct chunk_id *id,
                                           struct payload *data);
/* These copy what they are given. */
struct write_record *write_record_of_batch(struct write_budget *budget, const struct batch *batch);
struct write_record *write_record_of_segment(struct write_budget *budget, const char *path);
struct write_record *write_record_of_transaction(struct write_budget *budget, const struct transaction *transaction);

struct write_record *write_record_ref(struct write_record *record);
void write_record_unref(struct write_record *record);
DEFINE_CLEANUP(struct write_record *, write_record_unref)
