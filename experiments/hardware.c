#include "experiments/hardware.h"

#include <inttypes.h>

#include "tests/support/test.h"

/* Longer than any shipped profile's idle timer. */
#define TIME_TO_REST (3 * MINUTE)

/* The paper's laptop had a card of 2 Mbit/s, of which four fifths are taken to carry data. */
static const struct hardware machines[] = {
        { "paper", "802.11b", "microdrive", "flash", "hdd", "microdrive", 200 * KIB },
        { "nvme", "wifi", "nvme", "sd-card", "nvme", "usb-flash" },
        { "hdd", "wifi", "hdd", "sd-card", "hdd", "usb-flash" },
};

const struct hardware *hardware_named(const char *name) {
        for (size_t i = 0; i < ELEMENTS(machines); i++)
                if (strcmp(machines[i].name, name) == 0)
                        return &machines[i];
        return NULL;
}

static struct profile shipped(const char *name) {
        struct config_problem problem;
        struct profile profile;

        assert_ok(profile_choose(name, &profile, &problem));
        return profile;
}

usec_t hardware_shape_link(struct sim *sim, const char *network, usec_t added_latency, uint64_t bytes_per_second) {
        struct access_cost cost = shipped(network).read;

        virtual_link_shape(sim_link(sim, SUBJECT), cost.latency + added_latency, bytes_per_second ?: cost.bandwidth);
        return cost.latency + added_latency;
}

static char *cost_text(const struct access_cost *cost) {
        return string_format("{ latency = \"%" PRIu64 "us\"; bandwidth = \"%" PRIu64
                             "K\"; energy = \"%.3fmJ\"; energy_per_mib = \"%.3fmJ\"; }",
                             cost->latency, cost->bandwidth / KIB, (double) cost->energy / 1000,
                             (double) cost->energy_per_mib / 1000);
}

void hardware_emulate_awake(struct sim *sim, const char *device, const char *name) {
        struct profile profile = shipped(name);
        CLEANUP(free) char *read = cost_text(&profile.read);
        CLEANUP(free) char *write = cost_text(&profile.write);
        CLEANUP(free)
        char *text = string_format("kind = \"%s\"; base_power = \"%.3fW\"; read = %s; write = %s; "
                                   "modes = ({ name = \"active\"; power = \"%.3fW\"; });",
                                   profile.kind == PROFILE_NETWORK ? "network" : "storage",
                                   (double) profile.base_power / MICROS, read, write,
                                   (double) profile.modes[0].power / MICROS);

        sim_emulate(sim, SUBJECT, device, text);
}

void hardware_rest(struct sim *sim) {
        sim_sync(sim, SUBJECT);
        sim_wait(sim, TIME_TO_REST);
}
