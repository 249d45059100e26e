#include "devices/profile.h"

#include <assert.h>
#include <errno.h>

#include "common/config_text.h"

#define TIME_MAX (24 * 60 * MINUTE)
#define POWER_MAX ((uint64_t) 10000 * MICROS)
#define ENERGY_MAX ((uint64_t) 100000 * MICROS)

/* clang-format off */
#define SHIPPED(DO)                                                                                                    \
        DO(nvme, "nvme") DO(ssd, "ssd") DO(hdd, "hdd") DO(usb_flash, "usb-flash") DO(sd_card, "sd-card")               \
        DO(wifi, "wifi") DO(ethernet, "ethernet") DO(cellular, "cellular")                                             \
        DO(microdrive, "microdrive") DO(flash, "flash") DO(old_wifi, "802.11b")
/* clang-format on */

#define EMBED(symbol, name)                                                                                            \
        __asm__(".pushsection .rodata\n.global profile_text_" #symbol "\n.hidden profile_text_" #symbol                \
                "\nprofile_text_" #symbol ":\n.incbin \"etc/profiles/" name ".conf\"\n.byte 0\n.popsection");          \
        extern const char profile_text_##symbol[];
#define LIST(symbol, name) { name, profile_text_##symbol },

SHIPPED(EMBED)

static const struct { const char *name, *text; } shipped[] = { SHIPPED(LIST) };

#define KEY(type, field, kind, minimum, maximum, ...)                                                                  \
        { #field, kind, .offset = offsetof(struct type, field), minimum, maximum, __VA_ARGS__ }

static const struct config_key cost_keys[] = {
        KEY(access_cost, latency, CONFIG_DURATION, 0, TIME_MAX, .required = true),
        KEY(access_cost, bandwidth, CONFIG_SIZE, 1, 1024 * GIB, .required = true),
        KEY(access_cost, energy, CONFIG_ENERGY, 0, ENERGY_MAX),
        KEY(access_cost, energy_per_mib, CONFIG_ENERGY, 0, ENERGY_MAX, .required = true),
};

static const struct config_key mode_keys[] = {
        KEY(power_mode, name, CONFIG_WORD, 0, 0, .required = true),
        KEY(power_mode, power, CONFIG_POWER, 0, POWER_MAX, .required = true),
        KEY(power_mode, after, CONFIG_DURATION, 0, TIME_MAX),
        KEY(power_mode, sleep_time, CONFIG_DURATION, 0, TIME_MAX),
        KEY(power_mode, sleep_energy, CONFIG_ENERGY, 0, ENERGY_MAX),
        KEY(power_mode, wake_time, CONFIG_DURATION, 0, TIME_MAX),
        KEY(power_mode, wake_energy, CONFIG_ENERGY, 0, ENERGY_MAX),
        KEY(power_mode, latency, CONFIG_DURATION, 0, TIME_MAX),
};

static const char *check_mode(const void *item, size_t index) {
        const struct power_mode *mode = item, *before = mode - (index > 0);

        if (index == 0 && strcmp(mode->name, "active") != 0)
                return "the mode \"active\" is missing; it must come first";
        if (index == 0)
                return mode->after || mode->sleep_time || mode->sleep_energy || mode->wake_time || mode->wake_energy ||
                                       mode->latency
                               ? "the mode \"active\" takes only a name and a power; remove the rest"
                               : NULL;
        if (mode->after <= before->after)
                return "this mode needs an idle time after which it is entered, longer than that of the mode before; "
                       "add one such as after = \"10s\";";
        if (mode->power > before->power)
                return "this mode takes more power than the one before; list the modes from the most awake to the "
                       "least";
        return before->latency > 0
                       ? "only the last mode may have a latency, and so serve requests; remove it from the mode before"
                       : NULL;
}

static const struct config_schema cost_schema = { cost_keys, ELEMENTS(cost_keys) };
static const struct config_schema mode_schema = { mode_keys, ELEMENTS(mode_keys), sizeof(struct power_mode),
                                                  check_mode };

static const struct config_key profile_keys[] = {
        KEY(profile, name, CONFIG_WORD, 0, 0),
        KEY(profile, kind, CONFIG_CHOICE, 0, 0, .required = true,
            .choices = (const char *const[]){ "storage", "network", NULL }),
        KEY(profile, base_power, CONFIG_POWER, MICROS / 1000, POWER_MAX, .required = true),
        KEY(profile, read, CONFIG_GROUP, 0, 0, .required = true, .members = &cost_schema),
        KEY(profile, write, CONFIG_GROUP, 0, 0, .required = true, .members = &cost_schema),
        KEY(profile, modes, CONFIG_LIST, 1, POWER_MODES_MAX, .required = true, .members = &mode_schema,
            .count_offset = offsetof(struct profile, mode_count)),
};

int profile_parse(struct bytes text, struct profile *ret, struct config_problem *ret_problem) {
        static const struct config_schema schema = { profile_keys, ELEMENTS(profile_keys) };
        struct profile profile = { "custom" };

        if (text.size > PROFILE_SIZE_MAX)
                return config_complain(ret_problem, 1, "a profile has at most 16 KiB; shorten its comments");

        int r = config_parse(&schema, text, &profile, ret_problem);
        if (r >= 0)
                *ret = profile;
        return r;
}

static_assert(sizeof(((struct profile *) NULL)->name) % sizeof(uint64_t) == 0, "a profile has no padding");

bool profile_equal(const struct profile *a, const struct profile *b) {
        return memcmp(a, b, sizeof(*a)) == 0;
}

const char *profile_shipped_name(size_t index) {
        return index < ELEMENTS(shipped) ? shipped[index].name : NULL;
}

int profile_choose(const char *choice, struct profile *ret, struct config_problem *ret_problem) {
        for (size_t i = 0; i < ELEMENTS(shipped); i++)
                if (strcmp(choice, shipped[i].name) == 0)
                        return profile_parse(bytes_of_string(shipped[i].text), ret, ret_problem);
        return strpbrk(choice, "=:") ? profile_parse(bytes_of_string(choice), ret, ret_problem) : -ENOENT;
}

char *profile_suggest(const enum profile_kind *kind) {
        CLEANUP(free) char *names = string_format("%s", "");
        struct config_problem problem;
        struct profile profile = {};

        for (size_t i = 0; i < ELEMENTS(shipped); i++)
                if (!kind || (profile_choose(shipped[i].name, &profile, &problem) >= 0 && profile.kind == *kind)) {
                        CLEANUP(free) char *before = names;
                        names = string_format("%s%s, ", before, shipped[i].name);
                }
        return string_format("name one of %sor a file of your own", names);
}
