#include "daemon/guess_budget.h"

#define PIPE_MIN (2 * MIB)
#define ALLOWANCE_MIN (64 * KIB)
/* A guess that goes unused has cost energy for nothing. */
#define DIVISOR_ON_BATTERY 4
#define REWARD_FACTOR 3
/* Each misfire halves the next allowance, up to this many. After that one miss in so many earns any, as another program
 * may have started. */
#define HALVINGS_MAX 3U
#define MISSES_PER_TRIAL 32

static uint64_t held_by_link(const struct device_set *devices) {
        return estimator_pipe_size(&device_set_server(devices)->estimator);
}

static uint64_t thrifty(const struct device_set *devices, uint64_t size) {
        return size / (devices->power.on_battery ? DIVISOR_ON_BATTERY : 1);
}

uint64_t guess_pipe(const struct device_set *devices) {
        return MIN(MAX(2 * held_by_link(devices), PIPE_MIN), device_set_read_memory(devices) / 2);
}

uint64_t guess_window(const struct device_set *devices) {
        return thrifty(devices, guess_pipe(devices));
}

uint64_t guess_allowance(const struct device_set *devices) {
        return thrifty(devices, MAX(held_by_link(devices), ALLOWANCE_MIN));
}

bool guess_budget_follow(struct guess_budget *budget, uint64_t walk) {
        if (budget->walk == walk)
                return false;
        *budget = (struct guess_budget){ budget->devices, walk };
        return true;
}

static void earn(struct guess_budget *budget, uint64_t size) {
        if (!(budget->devices->switched_off & MECHANISM_SCOUTS))
                budget->credit = MIN(budget->credit + (int64_t) size, (int64_t) guess_window(budget->devices));
}

void guess_budget_note_miss(struct guess_budget *budget) {
        if (budget->misfires <= HALVINGS_MAX || budget->misfires % MISSES_PER_TRIAL == 0)
                earn(budget, guess_allowance(budget->devices) >> MIN(budget->misfires, HALVINGS_MAX));
        budget->misfires++;
}

void guess_budget_note_use(struct guess_budget *budget, uint64_t size) {
        budget->misfires = 0;
        earn(budget, REWARD_FACTOR * size);
}

uint64_t guess_budget_credit(const struct guess_budget *budget) {
        return (uint64_t) MAX(budget->credit, 0);
}

void guess_budget_spend(struct guess_budget *budget, uint64_t size) {
        budget->credit -= (int64_t) size;
}
