/* A disk's runtime power state, from sysfs. */
#pragma once

#include "devices/power_probe.h"

/* path is absolute, with no symbolic link. NULL if the system keeps no such state for the disk under it. */
struct power_probe *disk_probe_new(const char *path);
