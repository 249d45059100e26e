/* Power modes and the battery, for tests that read as stories. Whatever goes wrong fails the test. */
#pragma once

#include "tests/sim/sticks.h"

/* Has a device obey a profile, which is a name or a whole text. */
void sim_emulate(struct sim *sim, enum machine client, const char *device, const char *profile);
/* Until the client stops. The knob is in the middle. */
void sim_set_power(struct sim *sim, enum machine client, bool on_battery, bool metered);
/* Its mode is borrowed until time passes. */
struct gauge_reading sim_gauge(struct sim *sim, enum machine client, const char *device);
