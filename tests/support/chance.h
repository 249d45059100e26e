/* Numbers that follow from a seed, the same on every machine. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Any value is a seed: struct chance chance = { 7 }. */
struct chance {
        uint64_t state;
};

uint64_t chance_next(struct chance *chance);
/* limit is above 0. */
uint64_t chance_below(struct chance *chance, uint64_t limit);
/* Both ends included. */
uint64_t chance_between(struct chance *chance, uint64_t low, uint64_t high);
/* Never, if odds is 0. */
bool chance_one_in(struct chance *chance, uint64_t odds);
void chance_fill(struct chance *chance, void *ret, size_t size);
/* Words from a small vocabulary, which compress to about a fifth. */
void chance_fill_text(struct chance *chance, void *ret, size_t size);
