#include "common/config.h"

#include <errno.h>
#include <fcntl.h>
#include <libconfig.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/codec.h"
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

static int apply(const struct config_schema *schema, const config_setting_t *setting, void *settings,
                 struct config_problem *problem) {
        const char *name = config_setting_name(setting), *text = config_setting_get_string(setting);
        unsigned line = config_setting_source_line(setting);
        const struct config_key *key = schema->keys;
        uint64_t value = 0;

        while (key < schema->keys + schema->key_count && strcmp(key->name, name) != 0)
                key++;
        if (key == schema->keys + schema->key_count)
                return complain_of_key(schema, name, line, problem);

        const __typeof__(kinds[0]) *kind = &kinds[key->kind];
        if (!text)
                return config_complain(problem, line, "%s takes %s; write one such as %s, in quotes", name, kind->noun,
                                       kind->examples);

        int r = kind->parse(text, &value);
        if (r == -EINVAL)
                return config_complain(problem, line, "%s: \"%.64s\" is not %s; write one such as %s", name, text,
                                       kind->noun, kind->examples);
        if (r < 0 || value < key->minimum || value > key->maximum)
                return config_complain(problem, line, "%s: \"%.64s\" is out of range; give %s from %s to %s", name,
                                       text, kind->noun, kind->format(key->minimum).text,
                                       kind->format(key->maximum).text);

        memcpy((char *) settings + key->offset, &value, sizeof(value));
        return 0;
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

        const config_setting_t *root = config_root_setting(&config);
        for (int i = 0; i < config_setting_length(root) && r >= 0; i++)
                r = apply(schema, config_setting_get_elem(root, (unsigned) i), settings, ret_problem);
        return r;
}

static int read_file(const char *path, struct writer *content) {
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

        int r = read_file(path, &content);
        if (r == -ENOENT && lstat(path, &link) < 0)
                return 0;
        if (r < 0)
                return log_failure(r, "cannot read %s (%s); make it a readable text file, or remove it", path,
                                   strerror(-r));

        r = config_parse(schema, writer_bytes(&content), settings, &problem);
        return r < 0 ? log_failure(r, "%s:%u: %s", path, problem.line, problem.text) : 0;
}
