#include "common/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "common/bytes.h"

#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
/* Digits of a fraction beyond this are dropped, so that scaling it cannot overflow. */
#define DENOMINATOR_MAX 1000000000

struct unit {
        const char *names; /* separated by blanks; the first is the one that is printed */
        uint64_t factor;
};

static const struct unit binary_sizes[] = {
        { "B byte bytes", 1 }, { "KiB K Ki", KIB },      { "MiB M Mi", MIB },
        { "GiB G Gi", GIB },   { "TiB T Ti", KIB *GIB }, { "PiB P Pi", MIB *GIB },
};

static const struct unit decimal_sizes[] = {
        { "kB", 1000 }, { "MB", 1000000 }, { "GB", 1000000000 }, { "TB", 1000000000000 }, { "PB", 1000000000000000 },
};

static const struct unit durations[] = {
        { "us usec", 1 },
        { "ms msec millisecond milliseconds", MILLISECOND },
        { "s sec secs second seconds", SECOND },
        { "m min mins minute minutes", MINUTE },
        { "h hr hrs hour hours", HOUR },
        { "d day days", DAY },
};

static const struct unit powers[] = { { "uW", 1 }, { "mW", 1000 }, { "W watt watts", 1000000 } };
static const struct unit energies[] = { { "uJ", 1 }, { "mJ", 1000 }, { "J joule joules", 1000000 } };

static const struct unit week = { "w week weeks", 7 * DAY };

/* A number, and the letters after it. */
struct term {
        uint64_t whole, numerator, denominator;
        struct bytes unit;
};

static const char *skip_blanks(const char *text) {
        return text + strspn(text, " \t\r\n");
}

static int read_term(const char **text, struct term *ret) {
        const char *next = skip_blanks(*text);
        struct term term = { .denominator = 1 };
        bool has_digits = false;

        for (; isdigit((unsigned char) *next); next++, has_digits = true)
                if (__builtin_mul_overflow(term.whole, 10, &term.whole) ||
                    __builtin_add_overflow(term.whole, *next - '0', &term.whole))
                        return -ERANGE;
        if (*next == '.')
                for (next++; isdigit((unsigned char) *next); next++, has_digits = true)
                        if (term.denominator < DENOMINATOR_MAX) {
                                term.numerator = 10 * term.numerator + (uint64_t) (*next - '0');
                                term.denominator *= 10;
                        }
        if (!has_digits)
                return -EINVAL;

        term.unit.data = (const uint8_t *) (next = skip_blanks(next));
        for (; isalpha((unsigned char) *next); next++)
                term.unit.size++;

        *text = skip_blanks(next);
        *ret = term;
        return 0;
}

/* 0 if the table has no such name. */
static uint64_t factor_of(struct bytes name, const struct unit units[], size_t count) {
        for (size_t i = 0; i < count; i++)
                for (const char *each = units[i].names; *each != '\0';) {
                        size_t size = strcspn(each, " ");
                        if (size == name.size && strncasecmp(each, (const char *) name.data, size) == 0)
                                return units[i].factor;
                        each = skip_blanks(each + size);
                }
        return 0;
}

static int add_term(const struct term *term, uint64_t factor, uint64_t *sum) {
        uint64_t whole, fraction = factor / term->denominator * term->numerator +
                                   factor % term->denominator * term->numerator / term->denominator;

        if (__builtin_mul_overflow(term->whole, factor, &whole) || __builtin_add_overflow(*sum, whole, sum) ||
            __builtin_add_overflow(*sum, fraction, sum) || *sum > INT64_MAX)
                return -ERANGE;
        return 0;
}

int size_parse(const char *text, uint64_t *ret) {
        struct term term;
        uint64_t size = 0;

        int r = read_term(&text, &term);
        if (r < 0)
                return r;

        uint64_t factor = term.unit.size == 0 ? 1 : factor_of(term.unit, binary_sizes, ELEMENTS(binary_sizes));
        if (factor == 0)
                factor = factor_of(term.unit, decimal_sizes, ELEMENTS(decimal_sizes));
        /* "1.000" bytes is more likely a thousand than one. */
        if (*text != '\0' || factor == 0 || (factor == 1 && term.denominator > 1))
                return -EINVAL;

        r = add_term(&term, factor, &size);
        if (r < 0)
                return r;
        *ret = size;
        return 0;
}

/* A bare number counts in the last of the units. */
static int quantity_parse(const char *text, const struct unit units[], size_t count, uint64_t *ret) {
        struct term term;
        uint64_t sum = 0;

        int r = read_term(&text, &term);
        if (r < 0)
                return r;

        uint64_t factor = term.unit.size == 0 ? units[count - 1].factor : factor_of(term.unit, units, count);
        r = *text != '\0' || factor == 0 ? -EINVAL : add_term(&term, factor, &sum);
        if (r >= 0)
                *ret = sum;
        return r;
}

int power_parse(const char *text, uint64_t *ret) {
        return quantity_parse(text, powers, ELEMENTS(powers), ret);
}

int energy_parse(const char *text, uint64_t *ret) {
        return quantity_parse(text, energies, ELEMENTS(energies), ret);
}

int duration_parse(const char *text, usec_t bare_unit, usec_t *ret) {
        usec_t duration = 0;

        for (bool first = true; first || *text != '\0'; first = false) {
                struct term term;
                int r = read_term(&text, &term);
                if (r < 0)
                        return r;

                uint64_t factor = factor_of(term.unit, durations, ELEMENTS(durations));
                if (factor == 0)
                        factor = factor_of(term.unit, &week, 1);
                if (term.unit.size == 0 && first && *text == '\0')
                        factor = term.whole == 0 && term.numerator == 0 ? 1 : bare_unit;

                r = factor == 0 ? -EINVAL : add_term(&term, factor, &duration);
                if (r < 0)
                        return r;
        }
        *ret = duration;
        return 0;
}

/* In the largest unit that fits, to a tenth of it. */
static struct unit_text format(uint64_t value, const struct unit units[], size_t count, const char *gap) {
        const struct unit *unit = units;
        struct unit_text result;

        while (unit + 1 < units + count && value >= unit[1].factor - unit->factor / 20)
                unit++;

        uint64_t tenths = (value % unit->factor * 10 + unit->factor / 2) / unit->factor;
        uint64_t whole = value / unit->factor + tenths / 10;
        char fraction[] = { tenths % 10 != 0 ? '.' : '\0', (char) ('0' + tenths % 10), '\0' };

        snprintf(result.text, sizeof(result.text), "%" PRIu64 "%s%s%.*s", whole, fraction, gap,
                 (int) strcspn(unit->names, " "), unit->names);
        return result;
}

struct unit_text size_format(uint64_t size) {
        return format(size, binary_sizes, ELEMENTS(binary_sizes), " ");
}

struct unit_text duration_format(usec_t duration) {
        return duration == 0 ? (struct unit_text){ "0s" } : format(duration, durations, ELEMENTS(durations), "");
}

struct unit_text power_format(uint64_t microwatts) {
        return format(microwatts, powers, ELEMENTS(powers), " ");
}

struct unit_text energy_format(uint64_t microjoules) {
        return format(microjoules, energies, ELEMENTS(energies), " ");
}
