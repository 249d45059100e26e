/* The file in which a device outside the home carries its charter, encrypted. Every call may block. */
#pragma once

#include "devices/cache_place.h"
#include "devices/charter.h"

int cache_charter_save(const struct cache_place *place, const struct cache_files *files, const struct charter *charter);
/* With the id of the device that it was written for. -EUCLEAN if it is missing, damaged, or under another key. */
int cache_charter_load(const struct cache_place *place, const struct cache_files *files, struct device_id *ret_device,
                       struct charter *ret);
int cache_charter_remove(const struct cache_place *place, const struct cache_files *files);
