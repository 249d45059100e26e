/* One volume of a server, in memory, with no network and no threads: for tests of how transactions are applied. Beside
 * it runs a cache that learns only from the commit log. */
#pragma once

#include "server/apply.h"

struct shelf;

/* Its clock stands at this time, which conflict names show as SHELF_TIME_TEXT. */
#define SHELF_TIME ((struct timestamp){ 1700000000 })
#define SHELF_TIME_TEXT "20231114-221320"

struct shelf *shelf_new(uint64_t seed);
void shelf_free(struct shelf *shelf);
DEFINE_CLEANUP(struct shelf *, shelf_free)

struct rows *shelf_rows(struct shelf *shelf);
/* How many calls the store has had. */
uint64_t shelf_store_calls(const struct shelf *shelf);
/* Of all that the store holds. */
uint64_t shelf_checksum(struct shelf *shelf);

/* Stores data as a chunk, and gives the extent that puts all of it at offset. */
struct extent shelf_put_chunk(struct shelf *shelf, uint64_t offset, struct bytes data);
/* The caller frees the result, which has a NUL behind the file's bytes. */
char *shelf_read(struct shelf *shelf, struct object_id file);

/* The result lasts until the next call. */
const struct applied *shelf_apply(struct shelf *shelf, const char *client, const struct transaction *transaction);

/* Fails the test unless the volume keeps its invariants, and the log brings the cache to the very same records. */
void shelf_verify(struct shelf *shelf);
