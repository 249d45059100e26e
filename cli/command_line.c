/* Finds the command that the first words name. */
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "common/spelling.h"

bool command_is_in_group(const struct command *command, const char *group) {
        size_t size = strlen(group);

        return strncmp(command->name, group, size) == 0 && command->name[size] == ' ';
}

static bool is_group(const char *word) {
        for (const struct command *command = commands; command->name; command++)
                if (command_is_in_group(command, word))
                        return true;
        return false;
}

static bool asks_for_help(const char *word) {
        return strcmp(word, "help") == 0 || strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

const struct command *command_find(const char *name) {
        for (const struct command *command = commands; command->name; command++)
                if (strcmp(command->name, name) == 0)
                        return command;
        return NULL;
}

/* Both words of a command count, each on its own: a group may have been mistyped or left out. */
static const struct command *closest_command(const char *group, const char *word, const char *next) {
        struct spelling spelling = { .typed = word };
        const struct command *closest = NULL;

        for (const struct command *command = commands; command->name; command++) {
                const char *blank = strchr(command->name, ' '), *own = blank ? blank + 1 : command->name;

                if (blank && !group && next && strcmp(own, next) == 0) {
                        CLEANUP(free)
                        char *its_group = string_format("%.*s", (int) (blank - command->name), command->name);
                        struct spelling of_group = { .typed = word };
                        spelling_consider(&of_group, its_group);
                        if (of_group.best)
                                return command;
                }

                if (!group || command_is_in_group(command, group))
                        spelling_consider(&spelling, own);
                if (spelling.best == own)
                        closest = command;
        }
        return closest;
}

static int complain(const char *name, const struct command *closest) {
        if (closest)
                return usage_error("unknown command '%s'; did you mean '%s'?", name, closest->name);
        return usage_error("unknown command '%s'; 'bluefs --help' lists them", name);
}

static int run(const struct command *command, size_t count, const char *const words[]) {
        SCOPED(arguments_release) struct arguments arguments;

        int r = arguments_parse(command, count, words, &arguments);
        if (r == 0 && arguments.wants_help)
                help_describe(command);
        return r != 0 || arguments.wants_help ? r : command->run(&arguments);
}

static int run_named(size_t count, const char *const words[], bool wants_help) {
        const char *second = count > 1 ? words[1] : NULL;
        /* A group's name may be a command too. */
        bool stands_alone = command_find(words[0]) && (!second || second[0] == '-');
        const char *group = is_group(words[0]) && !stands_alone ? words[0] : NULL;

        if (group && (second ? asks_for_help(second) : wants_help)) {
                help_list_commands(group);
                return 0;
        }
        if (group && !second)
                return usage_error("%s needs a command after it; 'bluefs %s --help' lists them", group, group);

        CLEANUP(free) char *name = group ? string_format("%s %s", group, second) : string_format("%s", words[0]);
        const struct command *command = command_find(name);
        if (!command)
                return complain(name, closest_command(group, group ? second : words[0], second));

        if (wants_help) {
                help_describe(command);
                return 0;
        }
        size_t used = group ? 2 : 1;
        return run(command, count - used, words + used);
}

int command_line_run(size_t count, const char *const words[]) {
        if (count == 0 || strcmp(words[0], "--json") == 0)
                return run(command_find("status"), count, words);

        if (strcmp(words[0], "--version") == 0 || strcmp(words[0], "-V") == 0 || strcmp(words[0], "version") == 0) {
                puts("bluefs " BLUEFS_VERSION);
                return 0;
        }
        if (strcmp(words[0], "--complete") == 0) {
                completion_print(count - 1, words + 1);
                return 0;
        }
        if (asks_for_help(words[0]) && count == 1) {
                help_list_commands(NULL);
                return 0;
        }
        if (asks_for_help(words[0]))
                return run_named(count - 1, words + 1, true);
        if (words[0][0] == '-')
                return usage_error("%s must follow a command; 'bluefs --help' lists them", words[0]);
        return run_named(count, words, false);
}
