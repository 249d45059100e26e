/* A configuration file in libconfig's syntax, however an editor saved it. */
#pragma once

#include "common/codec.h"

#define CONFIG_SIZE_MAX MIB

#define CONFIG_WORD_SIZE_MAX 31

/* Each is stored as a uint64_t, but for the last three. */
enum config_kind {
        CONFIG_SIZE,
        CONFIG_DURATION,
        CONFIG_POWER,  /* microwatts */
        CONFIG_ENERGY, /* microjoules */
        CONFIG_CHOICE, /* its index */
        CONFIG_SWITCH, /* true or false, as 1 or 0 */
        CONFIG_WORD,   /* letters, digits, '-', '_' and '.', in a char[CONFIG_WORD_SIZE_MAX + 1] */
        CONFIG_GROUP,  /* a struct */
        CONFIG_LIST,   /* an array of structs; the bounds are of their number */
};

struct config_key {
        const char *name;
        enum config_kind kind;
        bool required;
        size_t offset; /* in the caller's settings */
        uint64_t minimum, maximum;
        const char *const *choices;          /* ends with NULL */
        const struct config_schema *members; /* of a group, or of each item of a list */
        size_t count_offset;                 /* of a list's length, a uint64_t */
};

struct config_schema {
        const struct config_key *keys;
        size_t key_count;
        /* For the items of a list. check gives cause and fix, or NULL; the items before have passed it. */
        size_t item_size;
        const char *(*check)(const void *item, size_t index);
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
/* A file's bytes, up to CONFIG_SIZE_MAX. Never blocks on a FIFO. */
int config_read_bytes(const char *path, struct writer *content);
