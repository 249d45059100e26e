/* The power of a storm: devices obey random profiles, and clients go on battery and on metered links. */
#include "common/crypto.h"
#include "tests/sim/power.h"
#include "tests/sim/storm.h"
#include "tests/support/test.h"

const char *power_pick_profile(struct chance *chance, enum profile_kind kind) {
        const char *name, *picked = NULL;
        struct config_problem problem;
        struct profile profile;

        for (size_t i = 0, seen = 0; (name = profile_shipped_name(i)); i++) {
                assert_ok(profile_choose(name, &profile, &problem));
                if (profile.kind == kind && chance_one_in(chance, ++seen))
                        picked = name;
        }
        return picked;
}

static void set_power(struct storm *storm, struct chance *chance, enum machine client) {
        struct power_setting setting = { .knob = chance_between(chance, 0, 2) * KNOB_MAX / 2 };

        setting.on_battery = !chance_one_in(chance, 3);
        setting.metered = chance_one_in(chance, 3);
        storm_say(storm, client, "is on %s and a %s link, with the knob at %u",
                  setting.on_battery ? "battery" : "mains", setting.metered ? "metered" : "free", setting.knob);
        wolverine_set_power(sim_wolverine(storm->sim, client), &setting);
}

static void set_profile(struct storm *storm, struct chance *chance, enum machine client, const char *device,
                        enum profile_kind kind) {
        const char *profile = power_pick_profile(chance, kind);
        bool emulate = !chance_one_in(chance, 4);

        storm_say(storm, client, "%s %s %s", device, emulate ? "emulates" : "has the profile", profile);
        sim_order(storm->sim, client,
                  (struct device_order){ ORDER_SET, device, .profile = profile, .emulate = &emulate });
}

void power_prepare(struct storm *storm) {
        /* Its own, so that the storms without power take the course that they would take without this file. */
        struct chance chance = { checksum(storm->chance.state, bytes_of_string("power")) };

        if (!chance_one_in(&chance, 3))
                return;
        storm->power_odds = chance_between(&chance, 8, 30);
        for (enum machine client = 0; client < USER_COUNT; client++) {
                set_profile(storm, &chance, client, "server", PROFILE_NETWORK);
                set_profile(storm, &chance, client, "local", PROFILE_STORAGE);
                set_power(storm, &chance, client);
        }
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                if (sim_host(storm->sim, stick) != SERVER)
                        set_profile(storm, &chance, sim_host(storm->sim, stick), stick_name(stick), PROFILE_STORAGE);
}

void power_act(struct storm *storm, enum machine client) {
        if (sim_is_running(storm->sim, client))
                set_power(storm, &storm->chance, client);
}
