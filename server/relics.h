/* A transaction that hands objects to the server as a client holds them, taken apart. See enum transaction_purpose. */
#pragma once

#include "server/draft.h"

struct relic {
        struct object_id id;
        struct inode inode;
        struct bytes target;
        struct place place;           /* one of its names; the root has none */
        struct bytes xattrs, extents; /* changes, still encoded */
};

/* Reads the next of a transaction's changes, and borrows from them. Fails the reader if no correct client sends it. */
struct relic read_relic(struct reader *changes, struct version transaction);

/* Makes it as a deleted object, under an id that is not in use, with as much of its content as it brings. */
struct draft_object *relic_create(struct draft *draft, const struct relic *relic, struct object_id id);
void relic_put_xattrs(struct draft *draft, const struct relic *relic, struct draft_object *object);
/* Adds what it brings to a file that has its version in part, and no earlier one. False if that is nothing. */
bool relic_fill(struct draft *draft, const struct relic *relic, struct draft_object *file);

/* Its place; or, if the volume lacks that folder, the same name in a deleted one that stands in for it. */
struct place relic_place(struct draft *draft, const struct relic *relic);

/* Of a TRANSACTION_SUPPLIES: keeps the relic out of sight, for the client's next transaction to rest on. */
void relic_supply(struct draft *draft, const struct relic *relic);
