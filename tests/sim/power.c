#include "tests/sim/power.h"

void sim_emulate(struct sim *sim, enum machine client, const char *device, const char *profile) {
        sim_order(sim, client,
                  (struct device_order){ ORDER_SET, device, .profile = profile, .emulate = &(bool){ true } });
}

void sim_set_power(struct sim *sim, enum machine client, bool on_battery, bool metered) {
        wolverine_set_power(sim_wolverine(sim, client),
                            &(struct power_setting){ on_battery, metered, POWER_SETTING_DEFAULT.knob });
}

struct gauge_reading sim_gauge(struct sim *sim, enum machine client, const char *device) {
        return sim_device(sim, client, device).status.gauge;
}
