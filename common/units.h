/* Sizes and times, as people write and read them. Parsing ignores case, and blanks around the number and the unit. */
#pragma once

#include "common/clock.h"

#define SIZE_EXAMPLES "512M, 8G or 1.5GiB"
#define DURATION_EXAMPLES "500ms, 30s, 5m, 2h or 7d"
#define POWER_EXAMPLES "1.2W or 40mW"
#define ENERGY_EXAMPLES "0.7J or 15mJ"

/* K, M, G, T, P and KiB to PiB are powers of 1024, kB to PB are powers of 1000, and a bare number is bytes. Rounds
 * down. -ERANGE beyond 63 bits; else -EINVAL. */
int size_parse(const char *text, uint64_t *ret);
/* Also sums, such as "1h 30m". A bare number counts in bare_unit; if that is 0, only 0 may be bare. Errors as above. */
int duration_parse(const char *text, usec_t bare_unit, usec_t *ret);

/* In microwatts and microjoules. A bare number is watts or joules. Errors as above. */
int power_parse(const char *text, uint64_t *ret);
int energy_parse(const char *text, uint64_t *ret);

/* Pass size_format(size).text straight to a printf. All round, and give text that parses. */
struct unit_text {
        char text[32];
};

struct unit_text size_format(uint64_t size);
struct unit_text duration_format(usec_t duration);
struct unit_text power_format(uint64_t microwatts);
struct unit_text energy_format(uint64_t microjoules);
