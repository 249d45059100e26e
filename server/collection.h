/* One round of giving back what a store no longer has to keep: old versions, deleted objects, the log's items, the
 * chunks that nothing names any more, and their room.
 *
 * It goes in short steps, each a transaction of its own, so commits go on in between and a crash may come anywhere. For
 * the thread that adds blobs, between its groups. Every call may block. */
#pragma once

#include "server/admin.h"
#include "server/retention.h"
#include "server/store_parts.h"

struct collection;

struct collection *collection_new(struct store_parts parts, const struct retention_rules *rules, struct timestamp now);
/* Accepts NULL. */
void collection_free(struct collection *collection);
DEFINE_CLEANUP(struct collection *, collection_free)

/* 1 while there is more, and 0 at the end. After an error it can only be freed. */
int collection_step(struct collection *collection);
/* So far. */
struct purge_result collection_result(const struct collection *collection);
