/* Gives a command's device orders to the home's daemon. Each call logs why it failed. */
#pragma once

#include "cli/daemon_client.h"
#include "daemon/device_order.h"

struct orderer {
        struct home *home;
        char *mountpoint;
};

/* ret is zeroed, and is to be released either way. */
int orderer_open(struct orderer *ret);
void orderer_release(struct orderer *orderer);

/* Waits for as long as it takes, and shows a terminal how far the order's device is. Logs the daemon's remark as a
 * warning. ret may be NULL. */
int orderer_give(const struct orderer *orderer, const struct device_order *order, json_t **ret);
/* All of the above, for a command that has one order. */
int orderer_give_one(const struct device_order *order);
