/* Answers the shells' completion from the table of commands, so that their scripts never fall behind it. */
#include <stdio.h>
#include <string.h>

#include "cli/command.h"

static void offer(const char *typed, const char *prefix, const char *word, size_t size, const char *summary) {
        CLEANUP(free) char *whole = string_format("%s%.*s", prefix, (int) size, word);

        if (strncmp(whole, typed, strlen(typed)) == 0)
                printf("%s\t%s\n", whole, summary);
}

/* A group's commands stand together, behind the one that has its name. */
static void offer_first_words(const char *typed) {
        const char *previous = "";

        for (const struct command *command = commands; command->name; previous = command++->name) {
                size_t size = strcspn(command->name, " ");

                if (size != strcspn(previous, " ") || strncmp(command->name, previous, size) != 0)
                        offer(typed, "", command->name, size,
                              command->name[size] == '\0' ? command->summary : "A group of commands");
        }
}

static void offer_second_words(const char *group, const char *typed) {
        for (const struct command *command = commands; command->name; command++)
                if (command_is_in_group(command, group)) {
                        const char *own = command->name + strlen(group) + 1;
                        offer(typed, "", own, strlen(own), command->summary);
                }
}

/* Those in capitals stand for something that only the user knows. */
static void offer_values(const struct command_option *option, const char *typed) {
        for (const char *value = option->value; *value >= 'a' && *value <= 'z'; value += *value == '|') {
                size_t size = strcspn(value, "|");

                offer(typed, "", value, size, option->summary);
                value += size;
        }
}

static void offer_options(const struct command *command, const char *before, const char *typed) {
        const struct command_option *option, *end = command->options + OPTIONS_MAX;

        for (option = command->options; option < end && option->name; option++)
                if (option->value && strncmp(before, "--", 2) == 0 && strcmp(before + 2, option->name) == 0) {
                        offer_values(option, typed);
                        return;
                }
        if (typed[0] != '-')
                return;

        for (option = command->options; option < end && option->name; option++)
                offer(typed, "--", option->name, strlen(option->name), option->summary);
        offer(typed, "--", "help", strlen("help"), "show the options and an example");
}

void completion_print(size_t count, const char *const words[]) {
        const char *typed = count > 0 ? words[count - 1] : "";

        if (count <= 1) {
                offer_first_words(typed);
                return;
        }
        if (count == 2)
                offer_second_words(words[0], typed);

        CLEANUP(free) char *two_words = string_format("%s %s", words[0], count > 2 ? words[1] : "");
        const struct command *command = command_find(two_words) ?: command_find(words[0]);
        if (command)
                offer_options(command, words[count - 2], typed);
}
