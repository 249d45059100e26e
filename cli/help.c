#include <stdio.h>

#include "cli/command.h"
#include "cli/table.h"

void help_list_commands(const char *group) {
        SCOPED(table_release) struct table table = { .columns = 2, .indent = 2 };

        for (const struct command *command = commands; command->name; command++)
                if (!group || command_is_in_group(command, group)) {
                        table_add(&table, "%s %s", command->name, command->operands);
                        table_add(&table, "%s", command->summary);
                }

        if (!group)
                puts("BlueFS mounts one folder on all of your machines.\n");
        puts("Usage: bluefs COMMAND [OPTION]...\n\nCommands:");
        table_print(&table, stdout);
        puts("\n'bluefs COMMAND --help' gives a command's options and an example.");
        if (!group)
                puts("'bluefs' alone shows the status, and 'bluefs --version' the version.\n"
                     "BLUEFS_HOME names another folder for this machine's keys, journal, cache and bluefs.conf.");
}

void help_describe(const struct command *command) {
        SCOPED(table_release) struct table table = { .columns = 2, .indent = 2 };

        printf("Usage: bluefs %s%s%s", command->name, command->operands[0] != '\0' ? " " : "", command->operands);
        for (const struct command_option *option = command->options;
             option < command->options + OPTIONS_MAX && option->name; option++) {
                CLEANUP(free)
                char *form = string_format("--%s%s%s", option->name, option->value ? " " : "",
                                           option->value ? option->value : "");
                printf(" [%s]", form);
                table_add(&table, "%s", form);
                table_add(&table, "%s", option->summary);
        }

        printf("\n\n%s.\n", command->summary);
        if (table.cells.count > 0) {
                puts("\nOptions:");
                table_print(&table, stdout);
        }
        printf("\nExample:\n  %s\n", command->example);
}
