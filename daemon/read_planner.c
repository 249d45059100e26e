#include "daemon/read_planner.h"

/* A network can fall silent, and its estimates are rough. So it must be clearly cheaper than a cache to be preferred.
 */
#define NETWORK_RISK (5 * MILLISECOND)
/* Its bytes cost money, so it comes after any cache that answers at all. */
#define METERED_PRICE (60 * MINUTE)
/* About 30 years, so that sums of costs cannot overflow, whatever a profile says. */
#define COST_MAX 1e15

double read_planner_energy(const struct priorities *priorities, struct expense expense) {
        return expense.energy + priorities->base_power * (double) expense.time / SECOND;
}

usec_t read_planner_weigh(const struct priorities *priorities, struct expense expense) {
        double for_time = (double) priorities->knob / KNOB_MAX;
        double cost = for_time * (double) expense.time +
                      (1 - for_time) * read_planner_energy(priorities, expense) / priorities->base_power * SECOND;

        return (usec_t) MIN(MAX(cost, 0), COST_MAX);
}

static usec_t surcharge(const struct priorities *priorities, const struct device_prospect *prospect) {
        return !prospect->over_network ? 0 : priorities->metered ? METERED_PRICE : NETWORK_RISK;
}

usec_t read_planner_cost(const struct priorities *priorities, const struct device_prospect *prospect) {
        return read_planner_weigh(priorities, prospect->forecast.now) + surcharge(priorities, prospect);
}

static bool comes_after(const struct priorities *priorities, const struct device_prospect *a,
                        const struct device_prospect *b, bool background) {
        if (background && !priorities->metered && a->forecast.would_wake != b->forecast.would_wake)
                return a->forecast.would_wake;
        return read_planner_cost(priorities, a) > read_planner_cost(priorities, b);
}

size_t read_planner_rank(const struct priorities *priorities, const struct device_prospect prospects[], size_t count,
                         bool background, size_t ret_order[]) {
        size_t ranked = 0;

        for (size_t i = 0; i < count; i++) {
                if (!prospects[i].usable)
                        continue;
                size_t place = ranked++;
                for (;
                     place > 0 && comes_after(priorities, &prospects[ret_order[place - 1]], &prospects[i], background);
                     place--)
                        ret_order[place] = ret_order[place - 1];
                ret_order[place] = i;
        }
        return ranked;
}

static usec_t excess(usec_t value, usec_t level) {
        return value - MIN(value, level);
}

struct ghost_hints read_planner_hint(const struct priorities *priorities, const struct device_prospect prospects[],
                                     size_t count, size_t chosen) {
        const struct forecast *served = &prospects[chosen].forecast;
        usec_t paid = read_planner_cost(priorities, &prospects[chosen]);
        struct ghost_hints hints = {};

        /* The read wakes it anyway. */
        if (served->would_wake)
                return hints;

        for (size_t i = 0; i < count; i++) {
                const struct forecast *forecast = &prospects[i].forecast;
                struct ghost_hint *best = prospects[i].over_network ? &hints.network : &hints.storage;
                usec_t loss = excess(paid, read_planner_weigh(priorities, forecast->ideal) +
                                                   surcharge(priorities, &prospects[i]));
                bool could_improve = i == chosen ? forecast->asleep : !forecast->waking_up;

                if (prospects[i].usable && could_improve && loss > best->loss)
                        *best = (struct ghost_hint){ i, loss, excess(served->now.time, forecast->ideal.time) };
        }
        return hints;
}

bool read_planner_credit(const struct priorities *priorities, struct ghost_account *account,
                         const struct forecast *forecast, struct ghost_hint hint, usec_t now) {
        /* Had it been awake, the work would have been done sooner by the delay. */
        usec_t awake_for = excess(now - account->updated, hint.delay);
        struct expense staying = { .energy = forecast->active_power * (double) awake_for / SECOND };
        /* Storage wakes while reads go on elsewhere, so nobody waits for that. A radio cannot serve meanwhile. */
        struct expense waking = { forecast->would_wake ? 0 : forecast->waking.time, forecast->waking.energy };

        account->balance = excess(account->balance, read_planner_weigh(priorities, staying)) + hint.loss;
        account->updated = now;
        if (!forecast->waking_up && account->balance < read_planner_weigh(priorities, waking))
                return false;
        account->balance = 0;
        return !forecast->waking_up;
}
