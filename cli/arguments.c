/* Options may stand anywhere, as --name VALUE or --name=VALUE; "--" ends them. None may be shortened, so that a new
 * option never breaks a script. */
#include <assert.h>
#include <string.h>

#include "cli/command.h"
#include "common/spelling.h"

static int find_option(const struct command *command, const char *name) {
        for (int i = 0; i < OPTIONS_MAX && command->options[i].name; i++)
                if (strcmp(command->options[i].name, name) == 0)
                        return i;
        return -1;
}

static int complain_of_option(const struct command *command, const char *typed) {
        struct spelling spelling = { .typed = typed + strspn(typed, "-") };

        for (size_t i = 0; i < OPTIONS_MAX && command->options[i].name; i++)
                spelling_consider(&spelling, command->options[i].name);
        if (spelling.best)
                return usage_error("%s has no option %s; did you mean --%s?", command->name, typed, spelling.best);
        return usage_error("%s has no option %s; see 'bluefs %s --help'", command->name, typed, command->name);
}

/* next is the word after it, or NULL. */
static int parse_option(struct arguments *arguments, const char *word, const char *next, bool *ret_used_next) {
        const struct command *command = arguments->command;
        const char *equals = strchr(word, '=');
        CLEANUP(free) char *typed = string_format("%.*s", (int) strcspn(word, "="), word);

        int index = typed[1] == '-' ? find_option(command, typed + 2) : -1;
        if (index < 0)
                return complain_of_option(command, typed);

        const struct command_option *option = &command->options[index];
        if (!option->value && equals)
                return usage_error("%s takes no value; leave out '%s'", typed, equals);
        if (option->value && !equals && (!next || strncmp(next, "--", 2) == 0))
                return usage_error("%s needs a value; write %s %s", typed, typed, option->value);
        if (option->value && arguments->values[index])
                return usage_error("%s is given twice; keep one", typed);

        *ret_used_next = option->value && !equals;
        arguments->values[index] = *ret_used_next ? next : equals ? equals + 1 : "";
        return 0;
}

static int check_operands(const struct arguments *arguments) {
        const struct command *command = arguments->command;

        if (arguments->operands.count < command->operands_min)
                return usage_error("%s needs %s; for example: %s", command->name, command->operands, command->example);
        if (arguments->operands.count > command->operands_max)
                return usage_error("%s does not expect '%s'; for example: %s", command->name,
                                   arguments->operands.items[command->operands_max], command->example);

        ARRAY_FOREACH (operand, &arguments->operands)
                if (**operand == '\0')
                        return usage_error("%s needs %s, but got an empty word; for example: %s", command->name,
                                           command->operands, command->example);
        return 0;
}

int arguments_parse(const struct command *command, size_t count, const char *const words[], struct arguments *ret) {
        bool options_have_ended = false;

        *ret = (struct arguments){ .command = command };
        for (size_t i = 0; i < count; i++) {
                const char *word = words[i];
                bool used_next = false;

                if (options_have_ended || word[0] != '-' || word[1] == '\0') {
                        ARRAY_APPEND(&ret->operands, word);
                } else if (strcmp(word, "--") == 0) {
                        options_have_ended = true;
                } else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
                        ret->wants_help = true;
                        return 0;
                } else if (parse_option(ret, word, i + 1 < count ? words[i + 1] : NULL, &used_next) != 0) {
                        return EXIT_USAGE;
                }
                i += used_next;
        }
        return check_operands(ret);
}

void arguments_release(struct arguments *arguments) {
        free(TAKE(arguments->operands.items));
}

const char *arguments_option(const struct arguments *arguments, const char *name) {
        int index = find_option(arguments->command, name);

        assert(index >= 0);
        return arguments->values[index];
}
