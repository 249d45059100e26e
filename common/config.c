#include "common/config.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libconfig.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/config_text.h"
#include "common/log.h"
#include "common/spelling.h"
#include "common/units.h"

static int parse_duration(const char *text, uint64_t *ret) {
        return duration_parse(text, 0, ret);
}

static const struct {
        const char *noun, *examples;
        int (*parse)(const char *text, uint64_t *ret);
        struct unit_text (*format)(uint64_t value);
} kinds[] = {
        [CONFIG_SIZE] = { "a size", SIZE_EXAMPLES, size_parse, size_format },
        [CONFIG_DURATION] = { "a time", DURATION_EXAMPLES, parse_duration, duration_format },
        [CONFIG_POWER] = { "a power", POWER_EXAMPLES, power_parse, power_format },
        [CONFIG_ENERGY] = { "an energy", ENERGY_EXAMPLES, energy_parse, energy_format },
};

static int complain_of_key(const struct config_schema *schema, const char *name, unsigned line,
                           struct config_problem *problem) {
        struct spelling spelling = { .typed = name };
        SCOPED(writer_release) struct writer known = {};

        for (size_t i = 0; i < schema->key_count; i++) {
                spelling_consider(&spelling, schema->keys[i].name);
                write_raw(&known, schema->keys[i].name, strlen(schema->keys[i].name));
                write_raw(&known, i + 1 < schema->key_count ? ", " : "\0", 2);
        }
        if (spelling.best)
                return config_complain(problem, line, "unknown setting %.64s; did you mean %s?", name, spelling.best);
        return config_complain(problem, line, "unknown setting %.64s; use one of %s", name, (const char *) known.data);
}

static int apply_quantity(const struct config_key *key, const config_setting_t *setting, void *field,
                          struct config_problem *problem) {
        const char *name = key->name, *text = config_setting_get_string(setting);
        unsigned line = config_setting_source_line(setting);
        uint64_t value = 0;

        const __typeof__(kinds[0]) *kind = &kinds[key->kind];
        if (!text)
                return config_complain(problem, line, "%s takes %s; write one such as %s, in quotes", name, kind->noun,
                                       kind->examples);

        int r = kind->parse(text, &value);
        if (r == -EINVAL && text[0] == '-' && kind->parse(text + 1, &value) >= 0)
                return config_complain(problem, line, "%s: \"%.64s\" is negative; give %s of %s or more", name, text,
                                       kind->noun, kind->format(key->minimum).text);
        if (r == -EINVAL)
                return config_complain(problem, line, "%s: \"%.64s\" is not %s; write one such as %s", name, text,
                                       kind->noun, kind->examples);
        if (r < 0 || value < key->minimum || value > key->maximum)
                return config_complain(problem, line, "%s: \"%.64s\" is out of range; give %s from %s to %s", name,
                                       text, kind->noun, kind->format(key->minimum).text,
                                       kind->format(key->maximum).text);

        memcpy(field, &value, sizeof(value));
        return 0;
}

static int apply_choice(const struct config_key *key, const config_setting_t *setting, void *field,
                        struct config_problem *problem) {
        static const char *const switches[] = { "false", "true", NULL };
        const char *const *choices = key->kind == CONFIG_SWITCH ? switches : key->choices;
        const char *text = config_setting_type(setting) == CONFIG_TYPE_BOOL ? switches[config_setting_get_bool(setting)]
                                                                            : config_setting_get_string(setting);
        CLEANUP(free) char *known = NULL;

        for (uint64_t index = 0; choices[index]; index++) {
                CLEANUP(free) char *before = TAKE(known);

                if (text && strcasecmp(text, choices[index]) == 0) {
                        memcpy(field, &index, sizeof(index));
                        return 0;
                }
                known = string_format("%s%s\"%s\"", before ?: "", before ? " or " : "", choices[index]);
        }
        return config_complain(problem, config_setting_source_line(setting), "%s cannot be that; write %s", key->name,
                               known);
}

static int apply_word(const struct config_key *key, const config_setting_t *setting, void *field,
                      struct config_problem *problem) {
        const char *text = config_setting_get_string(setting) ?: "";
        size_t size = strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.");

        if (size == 0 || size > CONFIG_WORD_SIZE_MAX || text[size] != '\0')
                return config_complain(problem, config_setting_source_line(setting),
                                       "%s takes a word in quotes; use up to %d letters, digits, '-', '_' and '.'",
                                       key->name, CONFIG_WORD_SIZE_MAX);
        strncpy(field, text, CONFIG_WORD_SIZE_MAX + 1);
        return 0;
}

static int apply_group(const struct config_schema *schema, const char *name, const config_setting_t *group,
                       void *settings, struct config_problem *problem);

static int apply_list(const struct config_key *key, const config_setting_t *list, void *settings,
                      struct config_problem *problem) {
        const struct config_schema *members = key->members;
        uint64_t count = config_setting_is_list(list) ? (uint64_t) config_setting_length(list) : UINT64_MAX;

        if (count < key->minimum || count > key->maximum)
                return config_complain(problem, config_setting_source_line(list),
                                       "%s takes a list of %" PRIu64 " to %" PRIu64
                                       " groups; write %s = ( { ... }, { ... } );",
                                       key->name, key->minimum, key->maximum, key->name);

        for (unsigned i = 0; i < count; i++) {
                const config_setting_t *group = config_setting_get_elem(list, i);
                void *item = (char *) settings + key->offset + i * members->item_size;

                int r = apply_group(members, key->name, group, item, problem);
                const char *fault = r >= 0 ? members->check(item, i) : NULL;
                if (r < 0 || fault)
                        return r < 0 ? r : config_complain(problem, config_setting_source_line(group), "%s", fault);
        }
        memcpy((char *) settings + key->count_offset, &count, sizeof(count));
        return 0;
}

static int apply(const struct config_schema *schema, const config_setting_t *setting, void *settings,
                 struct config_problem *problem) {
        const char *name = config_setting_name(setting);
        const struct config_key *key = schema->keys;

        while (key < schema->keys + schema->key_count && strcmp(key->name, name) != 0)
                key++;
        if (key == schema->keys + schema->key_count)
                return complain_of_key(schema, name, config_setting_source_line(setting), problem);

        void *field = (char *) settings + key->offset;
        switch (key->kind) {
        case CONFIG_CHOICE:
        case CONFIG_SWITCH:
                return apply_choice(key, setting, field, problem);
        case CONFIG_WORD:
                return apply_word(key, setting, field, problem);
        case CONFIG_GROUP:
                return apply_group(key->members, name, setting, field, problem);
        case CONFIG_LIST:
                return apply_list(key, setting, settings, problem);
        default:
                return apply_quantity(key, setting, field, problem);
        }
}

static int apply_group(const struct config_schema *schema, const char *name, const config_setting_t *group,
                       void *settings, struct config_problem *problem) {
        unsigned line = MAX(config_setting_source_line(group), 1);
        int r = 0;

        if (!config_setting_is_group(group))
                return config_complain(problem, line, "%s takes settings in braces; write { %s = ...; }", name,
                                       schema->keys[0].name);

        for (int i = 0; i < config_setting_length(group) && r >= 0; i++)
                r = apply(schema, config_setting_get_elem(group, (unsigned) i), settings, problem);
        for (size_t i = 0; i < schema->key_count && r >= 0; i++)
                if (schema->keys[i].required && !config_setting_get_member(group, schema->keys[i].name))
                        r = config_complain(problem, line, "%s is missing from %s; add it", schema->keys[i].name, name);
        return r;
}

static int complain_of_syntax(const config_t *config, const char *text, struct config_problem *problem) {
        unsigned line = (unsigned) config_error_line(config);

        if (strstr(config_error_text(config), "duplicate"))
                return config_complain(problem, line, "this setting is given twice; remove one of them");

        for (unsigned i = 1; i < line && strchr(text, '\n'); i++)
                text = strchr(text, '\n') + 1;
        return config_complain(problem, line, "cannot make sense of '%.*s'; write each setting as name = \"value\";",
                               (int) MIN(strcspn(text, "\n"), 80), text);
}

int config_parse(const struct config_schema *schema, struct bytes content, void *settings,
                 struct config_problem *ret_problem) {
        CLEANUP(free) char *text = NULL;
        int r = config_text_prepare(content, &text, ret_problem);
        if (r < 0)
                return r;

        SCOPED(config_destroy) config_t config;
        config_init(&config);
        if (!config_read_string(&config, text))
                return complain_of_syntax(&config, text, ret_problem);

        return apply_group(schema, "this file", config_root_setting(&config), settings, ret_problem);
}

int config_read_bytes(const char *path, struct writer *content) {
        /* Not blocking, in case it is a FIFO. */
        int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        if (fd < 0)
                return -errno;

        uint8_t block[4096];
        ssize_t size;
        while ((size = read(fd, block, sizeof(block))) > 0 && content->size <= CONFIG_SIZE_MAX)
                write_raw(content, block, (size_t) size);

        int r = size < 0 ? -errno : content->size > CONFIG_SIZE_MAX ? -EFBIG : 0;
        close(fd);
        return r;
}

int config_load(const struct config_schema *schema, const char *path, void *settings) {
        SCOPED(writer_release) struct writer content = {};
        struct config_problem problem;
        struct stat link;

        int r = config_read_bytes(path, &content);
        if (r == -ENOENT && lstat(path, &link) < 0)
                return 0;
        if (r < 0)
                return log_failure(r, "cannot read %s (%s); make it a readable text file, or remove it", path,
                                   strerror(-r));

        r = config_parse(schema, writer_bytes(&content), settings, &problem);
        return r < 0 ? log_failure(r, "%s:%u: %s", path, problem.line, problem.text) : 0;
}
