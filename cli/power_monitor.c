#include "cli/power_monitor.h"

#include "cli/metered_watch.h"
#include "devices/disk_kind.h"
#include "devices/disk_probe.h"
#include "devices/radio.h"
#include "devices/supply_watch.h"

struct power_monitor {
        struct power_monitor_options options;
        struct power_probes probes;
        char *home; /* with no symbolic link */
        struct supply_watch *supply;
        struct metered_watch *metered;
        struct radio *radio;
};

static struct power_probe *probe_of_folder(struct power_probes *probes, const char *folder) {
        return disk_probe_new(folder ?: CONTAINER_OF(probes, struct power_monitor, probes)->home);
}

static struct power_probe *probe_of_network(struct power_probes *probes) {
        return radio_probe(CONTAINER_OF(probes, struct power_monitor, probes)->radio);
}

/* Tools that manage power commonly switch Wi-Fi power saving with the supply. */
static void on_supply_changed(void *context) {
        struct power_monitor *monitor = context;

        radio_recheck(monitor->radio, monitor->options.server);
        monitor->options.changed(monitor->options.context);
}

struct power_monitor *power_monitor_new(const struct power_monitor_options *options) {
        struct power_monitor *monitor = NEW(struct power_monitor);
        struct radio_options radio = { event_loop_interface(options->events), options->controls_wifi, options->changed,
                                       options->context };

        *monitor = (struct power_monitor){
                *options,
                { probe_of_folder, probe_of_network },
                realpath(options->home, NULL) ?: string_format("%s", options->home),
                supply_watch_new(options->events, on_supply_changed, monitor),
                metered_watch_new(options->events, options->changed, options->context),
                radio_new(&radio, options->server),
        };
        return monitor;
}

void power_monitor_free(struct power_monitor *monitor) {
        if (!monitor)
                return;
        radio_free(monitor->radio);
        metered_watch_free(monitor->metered);
        supply_watch_free(monitor->supply);
        free(monitor->home);
        free(monitor);
}

void power_monitor_recheck(struct power_monitor *monitor) {
        radio_recheck(monitor->radio, monitor->options.server);
        supply_watch_recheck(monitor->supply);
}

struct power_probes *power_monitor_probes(struct power_monitor *monitor) {
        return &monitor->probes;
}

static bool decide(enum override chosen, bool told) {
        return chosen == OVERRIDE_NONE ? told : chosen == OVERRIDE_ON;
}

struct power_setting power_monitor_setting(const struct power_monitor *monitor, const struct choices *choices) {
        return (struct power_setting){ decide(choices->on_battery, supply_watch_is_on_battery(monitor->supply)),
                                       decide(choices->metered, metered_watch_is_metered(monitor->metered)),
                                       choices->knob };
}

const char *power_monitor_network_profile(const struct power_monitor *monitor) {
        return radio_profile(monitor->radio);
}

const char *power_monitor_home_profile(const struct power_monitor *monitor) {
        return disk_kind_told(monitor->home);
}
