/* A count for each of very many ids, in one block of 16 bytes to a slot. A hash table with a handle in each entry would
 * take four times that, and strew it over the heap, where it would keep freed pages from going back. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Empty when zeroed. */
struct tally {
        struct tally_slot *slots;
        size_t capacity, used;
};

void tally_release(struct tally *tally);

/* 0 for an id that is not there. */
uint64_t tally_get(const struct tally *tally, uint64_t id);
/* 0 removes the id. */
void tally_set(struct tally *tally, uint64_t id, uint64_t count);

/* Gives each id once, in no order, while the tally does not change. *cursor starts as 0. False at the end. */
bool tally_next(const struct tally *tally, size_t *cursor, uint64_t *ret_id);
