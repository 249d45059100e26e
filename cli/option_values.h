/* The values of options, checked. Each gives 0, or EXIT_USAGE after saying why, and leaves *ret alone if the option was
 * not given. */
#pragma once

#include "cli/command.h"
#include "common/address.h"
#include "common/clock.h"

/* Above zero. A bare number counts in bare_unit, unless that is 0. */
int option_duration(const struct arguments *arguments, const char *name, usec_t bare_unit, usec_t *ret);
int option_address(const struct arguments *arguments, const char *name, struct address *ret);
/* The name of a volume, a client or a device. */
int option_label(const struct arguments *arguments, const char *name, const char **ret);

/* For a value wherever it stands; what names it in a complaint. */
int value_size(const char *what, const char *text, uint64_t least, uint64_t *ret);
