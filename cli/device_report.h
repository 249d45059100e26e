/* What the daemon tells of its devices, as JSON. The caller owns each result. */
#pragma once

#include "cli/text.h"
#include "daemon/device_order.h"

/* An array, of all that this machine knows. */
json_t *device_report_all(struct wolverine *wolverine);
/* An array, of the affinity of all those. */
json_t *device_report_rules(struct wolverine *wolverine);
json_t *device_report_whereabouts(const struct whereabouts *whereabouts);
