/* Turns the calls that a transaction holds in the journal into what the server is sent: the difference that they make,
 * with the data that survives cut into chunks. A function of the journal alone, for a worker. May block. */
#pragma once

#include "common/crypto.h"
#include "daemon/segments.h"

struct built_transaction {
        struct writer changes;
        ARRAY(struct gathered_chunk) chunks;
};

void built_transaction_release(struct built_transaction *built);

/* The transaction lies in [begin, end) of pack. -EUCLEAN if the journal is damaged there. */
int transaction_build(struct pack *pack, uint32_t begin, uint32_t end, const struct volume_keys *keys,
                      struct built_transaction *ret);
