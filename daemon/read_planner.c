#include "daemon/read_planner.h"

/* A network can fall silent, and then costs seconds. So it must be clearly faster than a cache to be preferred. */
#define NETWORK_RISK (50 * MILLISECOND)

struct device_prospect read_planner_prospect(struct device *device) {
        if (!device)
                return (struct device_prospect){};
        return (struct device_prospect){ device->operations->is_usable(device), device->kind == DEVICE_REMOTE,
                                         PRESENCE_UNKNOWN, device->estimator };
}

usec_t read_planner_cost(const struct device_prospect *prospect, size_t size) {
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
                for (; place > 0 && read_planner_cost(&prospects[ret_order[place - 1]], size) >
                                            read_planner_cost(&prospects[i], size);
                     place--)
                        ret_order[place] = ret_order[place - 1];
                ret_order[place] = i;
        }
        return ranked;
}
