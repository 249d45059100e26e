/* A command is one row of the table in commands.c, and one function. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/log.h"
#include "common/memory.h"

#define BLUEFS_VERSION "0.1.0"
#define EXIT_USAGE 2
#define OPTIONS_MAX 8
#define ANY_NUMBER SIZE_MAX

struct arguments;

struct command_option {
        const char *name;  /* without its dashes */
        const char *value; /* as help shows it; NULL if the option takes none */
        const char *summary;
};

struct command {
        const char *name;     /* one word, or a group's and its own */
        const char *operands; /* as help shows them */
        size_t operands_min, operands_max;
        const char *summary;
        const char *example;
        struct command_option options[OPTIONS_MAX];
        /* Gives 0, EXIT_USAGE, or a negative errno that has been logged. */
        int (*run)(const struct arguments *arguments);
};

/* Ends with a row that has no name. */
extern const struct command commands[];

/* Borrows from the command line. */
struct arguments {
        const struct command *command;
        ARRAY(const char *) operands;
        const char *values[OPTIONS_MAX];
        bool wants_help;
};

/* words follow the command's name. Gives 0 or EXIT_USAGE; the arguments are to be released either way. */
int arguments_parse(const struct command *command, size_t count, const char *const words[], struct arguments *ret);
void arguments_release(struct arguments *arguments);
/* The value of one of the command's options, "" for one that takes none, or NULL if it was not given. */
const char *arguments_option(const struct arguments *arguments, const char *name);

/* Logs one line, and yields EXIT_USAGE. */
#define usage_error(...) log_failure(EXIT_USAGE, __VA_ARGS__)

/* words follow the program's name. Gives what a command gives. */
int command_line_run(size_t count, const char *const words[]);

/* Of the commands in one group, or with NULL of all. */
void help_list_commands(const char *group);
void help_describe(const struct command *command);
bool command_is_in_group(const struct command *command, const char *group);
/* NULL if there is none. */
const struct command *command_find(const char *name);
/* What the last of words may become, each on a line with a tab and its meaning; nothing where a file may be meant. */
void completion_print(size_t count, const char *const words[]);

int command_up(const struct arguments *arguments);
int command_join(const struct arguments *arguments);
int command_mount(const struct arguments *arguments);
int command_unmount(const struct arguments *arguments);
int command_sync(const struct arguments *arguments);
int command_offline(const struct arguments *arguments);
int command_online(const struct arguments *arguments);
int command_status(const struct arguments *arguments);
int command_conflicts(const struct arguments *arguments);
int command_resolve(const struct arguments *arguments);
int command_history(const struct arguments *arguments);
int command_restore(const struct arguments *arguments);
int command_watch(const struct arguments *arguments);
int command_device_add(const struct arguments *arguments);
int command_device_attach(const struct arguments *arguments);
int command_device_detach(const struct arguments *arguments);
int command_device_list(const struct arguments *arguments);
int command_device_flush(const struct arguments *arguments);
int command_device_forget(const struct arguments *arguments);
int command_device_set(const struct arguments *arguments);
int command_affinity_add(const struct arguments *arguments);
int command_affinity_remove(const struct arguments *arguments);
int command_affinity_list(const struct arguments *arguments);
int command_where(const struct arguments *arguments);
int command_power(const struct arguments *arguments);
int command_power_set(const struct arguments *arguments);
int command_top(const struct arguments *arguments);
int command_server_run(const struct arguments *arguments);
int command_server_invite(const struct arguments *arguments);
int command_server_clients(const struct arguments *arguments);
int command_server_revoke(const struct arguments *arguments);
int command_server_check(const struct arguments *arguments);
int command_server_backup(const struct arguments *arguments);
int command_server_purge(const struct arguments *arguments);
