/* Applies a transaction to a volume: all of it or nothing, exactly once, and after its predecessor.
 *
 * However stale the client's view was, its transaction is applied, under the rules of docs/conflicts.md. However it was
 * crafted, the volume keeps the invariants of server/check.h. */
#pragma once

#include "server/draft.h"

/* Empty when zeroed. */
struct applied {
        enum verdict verdict;
        uint64_t commit;
        /* As in struct outcome. */
        struct writer forwards, missing, objects;
        bool forked;
};

void applied_release(struct applied *applied);

/* rows are within a writer, and are changed only if the verdict is VERDICT_OK. If they fail, the verdict means nothing.
 * ret may hold an earlier result. May block, to compare chunks. */
void apply_transaction(struct rows *rows, const struct commit_setting *setting, const struct transaction *transaction,
                       struct applied *ret);
