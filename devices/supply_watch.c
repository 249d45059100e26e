#include "devices/supply_watch.h"

#include "common/log.h"
#include "devices/uevents.h"

#define SUBSYSTEM "power_supply"

struct supply_watch {
        void (*changed)(void *context);
        void *context;
        struct udev *udev;
        struct uevents *uevents;
        bool on_battery;
};

struct supplies {
        bool has_battery, is_discharging, has_charger, is_plugged_in;
};

/* The value starts with it, as sysfs may end it in any white space. */
static bool says(struct udev_device *supply, const char *attribute, const char *value) {
        return udev_text_starts_with(udev_device_get_sysattr_value(supply, attribute), value);
}

static void count_supply(struct udev_device *supply, struct supplies *supplies) {
        /* That of a mouse or a headset. */
        if (says(supply, "scope", "Device"))
                return;

        if (says(supply, "type", "Battery")) {
                supplies->has_battery |= !says(supply, "present", "0");
                supplies->is_discharging |= says(supply, "status", "Discharging");
        } else if (udev_device_get_sysattr_value(supply, "online")) {
                supplies->has_charger = true;
                supplies->is_plugged_in |= !says(supply, "online", "0");
        }
}

static bool read_supplies(struct udev *udev) {
        CLEANUP(udev_enumerate_unref) struct udev_enumerate *all = udev ? udev_enumerate_new(udev) : NULL;
        struct supplies supplies = {};
        struct udev_list_entry *entry;

        if (!all || udev_enumerate_add_match_subsystem(all, SUBSYSTEM) < 0 || udev_enumerate_scan_devices(all) < 0)
                return false;
        udev_list_entry_foreach(entry, udev_enumerate_get_list_entry(all)) {
                CLEANUP(udev_device_unref)
                struct udev_device *supply = udev_device_new_from_syspath(udev, udev_list_entry_get_name(entry));

                if (supply)
                        count_supply(supply, &supplies);
        }
        return supplies.has_battery && (supplies.has_charger ? !supplies.is_plugged_in : supplies.is_discharging);
}

void supply_watch_recheck(struct supply_watch *watch) {
        bool was_on_battery = watch->on_battery;

        watch->on_battery = read_supplies(watch->udev);
        if (watch->on_battery != was_on_battery)
                watch->changed(watch->context);
}

static void on_uevent(void *context, __attribute__((unused)) struct udev_device *device) {
        supply_watch_recheck(context);
}

struct supply_watch *supply_watch_new(struct event_loop *events, void (*changed)(void *context), void *context) {
        struct supply_watch *watch = NEW(struct supply_watch);

        *watch = (struct supply_watch){ changed, context, udev_new() };
        int r = uevents_new(events, watch->udev, SUBSYSTEM, on_uevent, watch, &watch->uevents);
        if (r < 0)
                log_info("cannot watch the power supply (%s); say when it changes with 'bluefs power set source=...'",
                         strerror(-r));
        watch->on_battery = read_supplies(watch->udev);
        return watch;
}

void supply_watch_free(struct supply_watch *watch) {
        uevents_free(watch->uevents);
        udev_unref(watch->udev);
        free(watch);
}

bool supply_watch_is_on_battery(const struct supply_watch *watch) {
        return watch->on_battery;
}
