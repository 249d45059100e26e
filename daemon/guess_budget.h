/* How much may be fetched that nobody has asked for. Loop thread only. */
#pragma once

#include "daemon/device_set.h"

/* The bytes that must be under way to keep the network busy. */
uint64_t guess_pipe(const struct device_set *devices);
/* How far ahead of one reader it is worth guessing. */
uint64_t guess_window(const struct device_set *devices);
/* What the link could have carried while a reader waited for one round trip. */
uint64_t guess_allowance(const struct device_set *devices);

/* A scout's account for one walk, in bytes. Each wait of the walker earns an allowance, which costs the link no more
 * than that wait did; and each guess that is used earns a multiple of itself. So a good scout soon fills the link,
 * and a bad one stops after a few misses. At first only devices is set. */
struct guess_budget {
        const struct device_set *devices;
        uint64_t walk;
        int64_t credit;
        unsigned misfires; /* misses since a guess was last used */
};

/* True if this is another walk, for which the account starts over. */
bool guess_budget_follow(struct guess_budget *budget, uint64_t walk);
void guess_budget_note_miss(struct guess_budget *budget);
void guess_budget_note_use(struct guess_budget *budget, uint64_t size);
/* It may be overdrawn by one guess. */
uint64_t guess_budget_credit(const struct guess_budget *budget);
void guess_budget_spend(struct guess_budget *budget, uint64_t size);
