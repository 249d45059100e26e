/* The seam for what the system knows of its devices' power states. Loop thread only; nothing blocks, and nothing wakes
 * a device or touches a medium. */
#pragma once

#include <stdbool.h>

enum power_report {
        POWER_UNTOLD, /* the profile's idle timer decides */
        POWER_AWAKE,
        POWER_ASLEEP,
};

struct power_probe {
        enum power_report (*read)(struct power_probe *probe);
        /* Turns the device's power saving off, or back to what it was. False if the user has not allowed that, or the
         * system refuses. May be NULL. */
        bool (*hold_awake)(struct power_probe *probe, bool hold);
        void (*free)(struct power_probe *probe);
};

/* Both give NULL where the system cannot tell. */
struct power_probes {
        /* Of the disk under an absolute path; for NULL, under the home. */
        struct power_probe *(*of_folder)(struct power_probes *probes, const char *folder);
        /* Of the way to the server, whichever that is at the time. */
        struct power_probe *(*of_network)(struct power_probes *probes);
};
