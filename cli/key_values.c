#include "cli/key_values.h"

#include <string.h>

#include "common/spelling.h"

static int parse_one(const struct command *command, const char *word, const struct key_parser parsers[],
                     void *settings) {
        const char *equals = strchr(word, '=');

        if (!equals)
                return usage_error("'%s' is not a setting; write KEY=VALUE, as in: %s", word, command->example);

        CLEANUP(free) char *key = string_format("%.*s", (int) (equals - word), word);
        struct spelling spelling = { .typed = key };
        for (const struct key_parser *parser = parsers; parser->key; parser++) {
                if (strcmp(parser->key, key) == 0)
                        return parser->parse(equals + 1, settings);
                spelling_consider(&spelling, parser->key);
        }
        if (spelling.best)
                return usage_error("there is no setting '%s'; did you mean '%s'?", key, spelling.best);
        return usage_error("there is no setting '%s'; 'bluefs %s --help' names them", key, command->name);
}

int key_values_parse(const struct arguments *arguments, size_t first, const struct key_parser parsers[],
                     void *settings) {
        int r = 0;

        for (size_t i = first; i < arguments->operands.count && r == 0; i++)
                r = parse_one(arguments->command, arguments->operands.items[i], parsers, settings);
        return r;
}

int key_value_choose(const char *key, const char *value, const char *const words[], unsigned *ret) {
        CLEANUP(free) char *all = string_format("%s", words[0]);

        for (unsigned i = 0; words[i]; i++) {
                if (strcmp(words[i], value) == 0) {
                        *ret = i;
                        return 0;
                }
                if (i > 0) {
                        CLEANUP(free) char *before = all;
                        all = string_format("%s%s%s", before, words[i + 1] ? ", " : " or ", words[i]);
                }
        }
        return usage_error("%s: there is no '%s'; write %s", key, value, all);
}
