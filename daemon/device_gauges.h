/* Sets each device's gauge up from its entry in the roster, and keeps there what the gauge learns. Loop thread only. */
#pragma once

#include "daemon/device_set.h"
#include "daemon/roster.h"

struct device_gauges;

/* Starts those of "server" and "local". probes may be NULL. */
struct device_gauges *device_gauges_new(struct device_set *devices, struct roster *roster, struct power_probes *probes);
/* Saves what they have learned. Before the devices are closed. */
void device_gauges_free(struct device_gauges *gauges);

/* A device has been attached: gives its gauge a profile, a probe, and what was learned before. */
void device_gauges_start(struct device_gauges *gauges, size_t slot, struct roster_entry *entry);
/* It is being detached. The caller saves the roster. */
void device_gauges_stop(struct device_gauges *gauges, size_t slot);
/* Its entry has changed. A profile that no longer parses counts as not named. */
void device_gauges_apply(struct device_gauges *gauges, size_t slot);
/* The home's disk has just been written, so saving would not wake it. */
void device_gauges_note_home_awake(struct device_gauges *gauges);

/* Why a choice of profile is none for a device of this kind, with the remedy; or NULL. The caller frees it. */
char *device_gauges_check_profile(const char *choice, enum profile_kind kind);
