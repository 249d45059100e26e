/* Turns the calls that a transaction holds in the journal into what the server is sent: the difference that they make,
 * with the data that survives cut into chunks. Damage does not make it fail: data that cannot be read becomes
 * EXTENT_LOST, and is listed. A function of the journal alone, for a worker. May block. */
#pragma once

#include "common/crypto.h"
#include "daemon/journal.h"

/* All that a worker needs to read a transaction, whatever happens to the journal meanwhile. */
struct transaction_source {
        struct journal_transaction transaction;
        struct disk *disk;
        struct pack *pack; /* NULL if its segment is lost */
};

/* Loop thread only. */
int transaction_source_open(struct journal *journal, const struct journal_transaction *transaction,
                            struct transaction_source *ret);
/* Leaves the plain fields of its transaction as they are. */
void transaction_source_release(struct transaction_source *source);

struct built_transaction {
        struct writer changes;
        ARRAY(struct gathered_chunk) chunks;
        struct losses losses;
        bool salvaged; /* calls have been lost since the journal was opened */
};

void built_transaction_release(struct built_transaction *built);

int transaction_build(const struct transaction_source *source, const struct volume_keys *keys,
                      struct built_transaction *ret);
/* Only adds what a build would lose to losses. */
int transaction_check(const struct transaction_source *source, const struct volume_keys *keys, struct losses *losses);
