/* What commands have set for a home. It is kept apart from bluefs.conf, which is the user's, and lasts. */
#pragma once

#include "cli/home.h"
#include "daemon/wolverine.h"

/* Of what the system would otherwise tell. */
enum override { OVERRIDE_NONE, OVERRIDE_OFF, OVERRIDE_ON };

struct choices {
        bool offline;
        enum override on_battery, metered;
        unsigned knob;
};

#define CHOICES_DEFAULT ((struct choices){ .knob = POWER_SETTING_DEFAULT.knob })

/* All log why they failed. A home without the file has the defaults. A damaged file counts as offline, with a warning:
 * it may have forbidden the network. */
int choices_load(const char *home_path, struct choices *ret);
int choices_save(const char *home_path, const struct choices *choices);
/* Finds the home, which must have joined, locks it against other such commands, and loads. The caller frees the home
 * either way. */
int choices_begin_change(struct home **ret_home, struct choices *ret);
