#include "daemon/device_gauges.h"

#include <errno.h>

/* Besides at the end, so that a daemon that is killed forgets little. */
#define SAVE_INTERVAL (10 * MINUTE)
#define PORTABLE_PROFILE_DEFAULT "usb-flash"

struct device_gauges {
        struct device_set *devices;
        struct roster *roster;
        struct power_probes *probes;
        struct roster_entry *entries[DEVICES_MAX]; /* by slot; NULL unless a device is attached there */
        usec_t saved_at;
};

void device_gauges_apply(struct device_gauges *gauges, size_t slot) {
        const struct roster_entry *entry = gauges->entries[slot];
        enum profile_kind kind = slot == SLOT_SERVER ? PROFILE_NETWORK : PROFILE_STORAGE;
        const char *choices[] = { entry->charter.profile, entry->usual_profile ?: "",
                                  slot == SLOT_SERVER       ? NETWORK_PROFILE_DEFAULT
                                  : entry->charter.portable ? PORTABLE_PROFILE_DEFAULT
                                                            : STORAGE_PROFILE_DEFAULT };
        struct config_problem problem;
        struct profile profile;

        for (size_t i = 0; i < ELEMENTS(choices); i++)
                if (profile_choose(choices[i], &profile, &problem) >= 0 && profile.kind == kind) {
                        gauge_set_profile(gauges->devices->slots[slot].gauge, &profile, entry->emulates);
                        return;
                }
}

void device_gauges_start(struct device_gauges *gauges, size_t slot, struct roster_entry *entry) {
        struct gauge *gauge = gauges->devices->slots[slot].gauge;
        struct power_probes *probes = gauges->probes;

        gauges->entries[slot] = entry;
        device_gauges_apply(gauges, slot);
        if (entry->estimates)
                gauge_recall(gauge, payload_bytes(entry->estimates));
        if (probes)
                gauge_set_probe(gauge, slot == SLOT_SERVER
                                               ? probes->of_network(probes)
                                               : probes->of_folder(probes, slot == SLOT_LOCAL ? NULL : entry->folder));
}

/* True if the entry has changed. */
static bool remember(struct device_gauges *gauges, size_t slot) {
        struct roster_entry *entry = gauges->entries[slot];
        struct gauge *gauge = gauges->devices->slots[slot].gauge;
        SCOPED(writer_release) struct writer estimates = {};

        if (!entry || gauge_reading(gauge).reads == 0)
                return false;
        write_estimates(&estimates, gauge);
        if (entry->estimates && bytes_equal(payload_bytes(entry->estimates), writer_bytes(&estimates)))
                return false;
        payload_unref(entry->estimates);
        entry->estimates = writer_finish(&estimates);
        return true;
}

void device_gauges_stop(struct device_gauges *gauges, size_t slot) {
        (void) remember(gauges, slot);
        gauges->entries[slot] = NULL;
}

static void save(struct device_gauges *gauges) {
        bool changed = false;

        for (size_t slot = 0; slot < DEVICES_MAX; slot++)
                changed |= remember(gauges, slot);
        if (changed)
                roster_save(gauges->roster, NULL);
        gauges->saved_at = loop_now(gauges->devices->loop);
}

void device_gauges_note_home_awake(struct device_gauges *gauges) {
        if (loop_now(gauges->devices->loop) - gauges->saved_at >= SAVE_INTERVAL)
                save(gauges);
}

struct device_gauges *device_gauges_new(struct device_set *devices, struct roster *roster,
                                        struct power_probes *probes) {
        struct device_gauges *gauges = NEW(struct device_gauges);

        *gauges = (struct device_gauges){ devices, roster, probes, .saved_at = loop_now(devices->loop) };
        device_gauges_start(gauges, SLOT_SERVER, roster_at(roster, SLOT_SERVER));
        device_gauges_start(gauges, SLOT_LOCAL, roster_at(roster, SLOT_LOCAL));
        return gauges;
}

void device_gauges_free(struct device_gauges *gauges) {
        save(gauges);
        free(gauges);
}

char *device_gauges_check_profile(const char *choice, enum profile_kind kind) {
        struct config_problem problem;
        struct profile profile;

        int r = profile_choose(choice, &profile, &problem);
        if (*choice == '\0' || (r >= 0 && profile.kind == kind))
                return NULL;
        if (r == -EINVAL)
                return string_format("line %u of the profile: %s", problem.line, problem.text);

        CLEANUP(free) char *suggestion = profile_suggest(&kind);
        return string_format("\"%.64s\" is no profile for %s; %s", r < 0 ? choice : profile.name,
                             kind == PROFILE_NETWORK ? "a network" : "storage", suggestion);
}
