/* Describes the devices, for a status. Loop thread only. */
#pragma once

#include "daemon/keeper.h"

/* Of one that is attached. */
struct device_status device_listing_status(struct view *view, size_t slot);
/* As wolverine_list_devices(). */
struct known_device *device_listing_all(struct keeper *keeper, size_t *ret_count);
