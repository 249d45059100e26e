/* What to say when a cache asks about one key. */
#pragma once

#include "server/rows.h"

/* An answer ends with the record that takes it to this size. */
#define FILL_SIZE_TARGET (256 * KIB)

/* Appends the items of a FILL: all of the object if that fits; else its inode, and all of the key's kind if that fits,
 * or a page that starts at the key. */
void fetch_answer(struct rows *rows, const struct record_key *key, struct writer *items);
