/* A configuration file in libconfig's syntax, however an editor saved it. */
#pragma once

#include "common/bytes.h"

#define CONFIG_SIZE_MAX MIB

/* Both are stored as a uint64_t. */
enum config_kind { CONFIG_SIZE, CONFIG_DURATION };

struct config_key {
        const char *name;
        enum config_kind kind;
        size_t offset; /* in the caller's settings */
        uint64_t minimum, maximum;
};

struct config_schema {
        const struct config_key *keys;
        size_t key_count;
};

struct config_problem {
        unsigned line;
        char text[400]; /* cause and fix */
};

/* Overwrites the settings that content names. -EINVAL and a problem, and then any of them may have changed. */
int config_parse(const struct config_schema *schema, struct bytes content, void *settings,
                 struct config_problem *ret_problem);
/* The same for a file, which need not exist. Logs why it failed, as "path:line: cause; fix". */
int config_load(const struct config_schema *schema, const char *path, void *settings);
