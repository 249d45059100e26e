/* A Wi-Fi interface's power saving, by nl80211. Both may block, and are safe on any thread. */
#pragma once

#include <stdbool.h>

/* 1 if it is on, 0 if it is off, or a negative errno. */
int wifi_power_saving(unsigned interface);
/* Needs CAP_NET_ADMIN. */
int wifi_power_set_saving(unsigned interface, bool on);
