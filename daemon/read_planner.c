#include "daemon/read_planner.h"

/* A network can fall silent, and then costs seconds. So it must be clearly faster than a cache to be preferred. */
#define NETWORK_RISK (50 * MILLISECOND)

static usec_t cost_of(const struct device_prospect *prospect, size_t size) {
        if (prospect->presence == PRESENCE_ABSENT)
                return USEC_NEVER;
        return estimator_predict(&prospect->estimator, size) + (prospect->over_network ? NETWORK_RISK : 0);
}

size_t read_planner_rank(size_t size, const struct device_prospect prospects[], size_t count, size_t ret_order[]) {
        size_t ranked = 0;

        for (size_t i = 0; i < count; i++) {
                if (!prospects[i].usable)
                        continue;
                size_t place = ranked++;
                for (; place > 0 && cost_of(&prospects[ret_order[place - 1]], size) > cost_of(&prospects[i], size);
                     place--)
                        ret_order[place] = ret_order[place - 1];
                ret_order[place] = i;
        }
        return ranked;
}
