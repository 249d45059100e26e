#include "daemon/read_planner.h"

/* A network can fall silent, and its estimates are rough. So it must be clearly cheaper than a cache to be preferred.
 */
#define NETWORK_RISK (5 * MILLISECOND)
/* Its bytes cost money, so it comes after any cache that answers at all. */
#define METERED_PRICE (60 * MINUTE)

double read_planner_energy(const struct priorities *priorities, struct expense expense) {
        return expense.energy + priorities->base_power * (double) expense.time / SECOND;
}

usec_t read_planner_weigh(const struct priorities *priorities, struct expense expense) {
        double for_time = (double) priorities->knob / KNOB_MAX;

        return (usec_t) (for_time * (double) expense.time +
                         (1 - for_time) * read_planner_energy(priorities, expense) / priorities->base_power * SECOND);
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

struct ghost_hint read_planner_hint(const struct priorities *priorities, const struct device_prospect prospects[],
                                    size_t count, size_t chosen) {
        usec_t paid = read_planner_cost(priorities, &prospects[chosen]), best = paid;
        size_t ideal = chosen;

        /* The read wakes it anyway. */
        if (prospects[chosen].forecast.would_wake)
                return (struct ghost_hint){ chosen };

        for (size_t i = 0; i < count; i++) {
                usec_t cost = read_planner_weigh(priorities, prospects[i].forecast.ideal) +
                              surcharge(priorities, &prospects[i]);

                if (prospects[i].usable && cost < best) {
                        best = cost;
                        ideal = i;
                }
        }
        return (struct ghost_hint){ ideal, prospects[ideal].forecast.asleep ? paid - best : 0 };
}

bool read_planner_credit(const struct priorities *priorities, struct ghost_account *account,
                         const struct forecast *forecast, usec_t loss, usec_t now) {
        struct expense staying = { .energy = forecast->active_power * (double) (now - account->updated) / SECOND };

        account->balance += loss - MIN(account->balance, read_planner_weigh(priorities, staying));
        account->updated = now;
        if (!forecast->asleep || account->balance >= read_planner_weigh(priorities, forecast->waking)) {
                account->balance = 0;
                return forecast->asleep;
        }
        return false;
}
