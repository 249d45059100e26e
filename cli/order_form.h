/* A device order as the arguments of a request: the commands write it, and the daemon reads it. */
#pragma once

#include "cli/text.h"
#include "daemon/device_order.h"

/* The caller owns the result. */
json_t *order_form_write(const struct device_order *order);

/* An order with the storage that it points to, which must not move. Zeroed, it holds nothing. */
struct order_form {
        struct device_order order;
        char *device, *folder, *path, *profile;
        usec_t delay;
        bool emulate;
};

/* False if it is no order, or lacks what its kind needs. ret is to be released either way. */
bool order_form_read(const json_t *arguments, struct order_form *ret);
void order_form_release(struct order_form *form);

const char *policy_name(enum cache_policy policy);
/* 0 if there is none of that name. */
enum cache_policy policy_named(const char *name);
