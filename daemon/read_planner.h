/* Decides in which order to ask the devices for a chunk. */
#pragma once

#include "daemon/enode_cache.h"

/* What is known of one device when a read is planned. */
struct device_prospect {
        bool usable;
        bool over_network;
        enum presence presence; /* of the file that the chunk belongs to */
        struct estimator estimator;
};

/* Of one whose presence is unknown. Accepts NULL, which is not usable. */
struct device_prospect read_planner_prospect(struct device *device);
usec_t read_planner_cost(const struct device_prospect *prospect, size_t size);

/* Fills ret_order with the indexes of the usable devices, cheapest first, and gives their number. One that is believed
 * to lack the file comes last: chunks are shared between files, so it may have this one all the same. */
size_t read_planner_rank(size_t size, const struct device_prospect prospects[], size_t count, size_t ret_order[]);
