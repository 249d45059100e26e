/* Operands of the form KEY=VALUE. */
#pragma once

#include "cli/command.h"

struct key_parser {
        const char *key; /* NULL ends a list */
        /* Gives what a command gives. */
        int (*parse)(const char *value, void *settings);
};

/* Parses the operands from first on, and stops at one that fails. */
int key_values_parse(const struct arguments *arguments, size_t first, const struct key_parser parsers[],
                     void *settings);
/* The index of value among words, which ends with NULL; or else it says why not, and gives EXIT_USAGE. */
int key_value_choose(const char *key, const char *value, const char *const words[], unsigned *ret);
