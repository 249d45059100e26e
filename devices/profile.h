/* What a kind of device costs in time and energy. Those that are shipped are in etc/profiles, and built into the
 * program. Powers are in microwatts, and energies in microjoules. */
#pragma once

#include "common/clock.h"
#include "common/config.h"

#define POWER_MODES_MAX 4
/* Of a profile's text. */
#define PROFILE_SIZE_MAX (16 * KIB)

/* In one watt or joule. */
#define MICROS 1000000

/* Where nothing is known of a device. */
#define NETWORK_PROFILE_DEFAULT "ethernet"
#define STORAGE_PROFILE_DEFAULT "ssd"

enum profile_kind { PROFILE_STORAGE, PROFILE_NETWORK };

/* The first of a profile's modes is the active one, and has only a name and a power. */
struct power_mode {
        char name[CONFIG_WORD_SIZE_MAX + 1];
        uint64_t power; /* while idle */
        usec_t after;   /* it is entered when the device has been idle for this long */
        usec_t sleep_time, wake_time;
        uint64_t sleep_energy, wake_energy;
        usec_t latency; /* if not 0, the device serves requests without waking, each this much later */
};

/* Beyond what the active mode takes while idle. */
struct access_cost {
        usec_t latency;
        uint64_t bandwidth;              /* bytes in a second */
        uint64_t energy, energy_per_mib; /* the first for each request */
};

struct profile {
        char name[CONFIG_WORD_SIZE_MAX + 1];
        uint64_t kind;       /* enum profile_kind */
        uint64_t base_power; /* of the whole machine, with its devices in their deepest modes */
        struct access_cost read, write;
        struct power_mode modes[POWER_MODES_MAX];
        uint64_t mode_count;
};

/* -EINVAL and a problem. A profile that gives no name is called "custom". */
int profile_parse(struct bytes text, struct profile *ret, struct config_problem *ret_problem);

bool profile_equal(const struct profile *a, const struct profile *b);

/* The names of those that are shipped, and NULL after the last. */
const char *profile_shipped_name(size_t index);
/* For a message, as in "name one of a, b, or a file of your own". kind may be NULL, for all. The caller frees it. */
char *profile_suggest(const enum profile_kind *kind);
/* choice is the name of one of those, or else a whole text. -ENOENT for a name that is none; or as profile_parse(). */
int profile_choose(const char *choice, struct profile *ret, struct config_problem *ret_problem);
