/* What the server tells a cache: items that are applied in order, and all at once.
 *
 * A cache holds complete ranges of records, so that it can say "no such name" and never lists a folder short. An answer
 * to a fetch covers ranges and fills them; a pushed change patches the ranges that the cache already covers. */
#pragma once

#include "common/record.h"

enum batch_action {
        BATCH_PUT = 1,      /* ignored where the key is not covered */
        BATCH_DELETE,       /* likewise. Of an entry it carries the old value, for the name; else none */
        BATCH_COVER,        /* empties the range and covers it: the puts that follow are all that is in it */
        BATCH_COVER_OBJECT, /* the same for all kinds of one object; also announces a new object */
        BATCH_FORGET,       /* the range changed too much to list: it is no longer covered. Never for entries */
};

struct batch_item {
        enum batch_action action;
        struct record_key key; /* of a range, its first key; for BATCH_COVER_OBJECT, only the object counts */
        uint64_t last;         /* a range's last position */
        struct bytes value;
};

void write_batch_item(struct writer *writer, const struct batch_item *item);
/* Checks the value against its kind. Borrows from the reader's input. */
struct batch_item read_batch_item(struct reader *reader);

/* True at the commit "to", for a holder that was current at "from". An answer to a fetch has the two equal. If
 * from.commit is 0, the holder's past cannot be vouched for: it drops all its records first. */
struct batch {
        struct cursor from, to;
        struct bytes items; /* one after another, by write_batch_item() */
};

void write_batch(struct writer *writer, const struct batch *batch);
/* Checks every item. */
struct batch read_batch(struct reader *reader);

/* Whether a cache that has applied the batch can tell if there is a record at key, whatever it held before. */
bool batch_covers(const struct batch *batch, const struct record_key *key);
