#include "cli/option_values.h"

#include <errno.h>

#include "common/message.h"
#include "common/units.h"

#define YEARS_MAX 10
#define DURATION_MAX (MINUTE * 60 * 24 * 366 * YEARS_MAX)

int option_duration(const struct arguments *arguments, const char *name, usec_t bare_unit, usec_t *ret) {
        const char *text = arguments_option(arguments, name);
        usec_t duration = 0;

        if (!text)
                return 0;
        int r = duration_parse(text, bare_unit, &duration);
        if (r == -EINVAL)
                return usage_error("--%s: '%s' is not a time; write one such as " DURATION_EXAMPLES, name, text);
        if (r < 0 || duration == 0 || duration > DURATION_MAX)
                return usage_error("--%s: '%s' is out of range; give more than 0, and up to %d years", name, text,
                                   YEARS_MAX);
        *ret = duration;
        return 0;
}

int option_address(const struct arguments *arguments, const char *name, struct address *ret) {
        const char *text = arguments_option(arguments, name);

        int r = text ? address_parse(text, ret) : 0;
        if (r == -ERANGE)
                return usage_error("--%s: the port in '%s' is not a number up to 65535; write HOST:PORT", name, text);
        if (r < 0)
                return usage_error("--%s: '%s' is not an address; write HOST:PORT, or [IPV6]:PORT", name, text);
        return 0;
}

int option_label(const struct arguments *arguments, const char *name, const char **ret) {
        const char *text = arguments_option(arguments, name);

        if (!text)
                return 0;
        if (!label_is_valid(bytes_of_string(text)))
                return usage_error("--%s: '%s' cannot be a name; use up to %d ASCII letters, digits, '-', '_' and "
                                   "inner dots, starting with a letter or digit",
                                   name, text, LABEL_SIZE_MAX);
        *ret = text;
        return 0;
}

int value_size(const char *what, const char *text, uint64_t least, uint64_t *ret) {
        int r = size_parse(text, ret);
        if (r == -EINVAL)
                return usage_error("%s: '%s' is not a size; write one such as " SIZE_EXAMPLES, what, text);
        if (r < 0 || *ret < least)
                return usage_error("%s: '%s' is out of range; give at least %s, and no more than the medium holds",
                                   what, text, size_format(least).text);
        return 0;
}
