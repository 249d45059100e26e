#include "devices/charter.h"

#include <stdio.h>

struct charter charter_named(const char *name) {
        struct charter charter = { .policy = POLICY_WORKING_SET,
                                   .size = CHARTER_UNSET,
                                   .delay = CHARTER_UNSET,
                                   .profile = string_format("%s", "") };

        (void) snprintf(charter.name, sizeof(charter.name), "%s", name);
        return charter;
}

struct charter charter_copy(const struct charter *charter) {
        struct charter copy = *charter;

        copy.profile = string_format("%s", charter->profile);
        copy.rules.items = NULL;
        copy.rules.count = copy.rules.capacity = 0;
        ARRAY_FOREACH (rule, &charter->rules)
                ARRAY_APPEND(&copy.rules, (struct affinity_rule){ rule->object, string_format("%s", rule->path),
                                                                  string_format("%s", rule->former_path) });
        return copy;
}

void charter_release(struct charter *charter) {
        while (charter->rules.count > 0)
                charter_remove_rule(charter, charter->rules.count - 1);
        free(charter->rules.items);
        free(charter->profile);
        *charter = (struct charter){};
}

void charter_add_rule(struct charter *charter, struct object_id object, const char *path) {
        ARRAY_APPEND(&charter->rules,
                     (struct affinity_rule){ object, string_format("%s", path), string_format("%s", path) });
}

void charter_remove_rule(struct charter *charter, size_t index) {
        struct affinity_rule *rule = &charter->rules.items[index];

        free(rule->path);
        free(rule->former_path);
        memmove(rule, rule + 1, (--charter->rules.count - index) * sizeof(*rule));
}

bool charter_names_object(const struct charter *charter, struct object_id object) {
        ARRAY_FOREACH (rule, &charter->rules)
                if (object_equal(rule->object, object))
                        return true;
        return false;
}

void write_charter(struct writer *writer, const struct charter *charter) {
        write_bytes(writer, bytes_of_string(charter->name));
        write_u8(writer, charter->portable);
        write_u8(writer, charter->policy);
        write_u64(writer, charter->size);
        write_u64(writer, charter->delay);
        write_bytes(writer, bytes_of_string(charter->profile));
        write_u32(writer, (uint32_t) charter->rules.count);
        ARRAY_FOREACH (rule, &charter->rules) {
                write_object_id(writer, rule->object);
                write_bytes(writer, bytes_of_string(rule->path));
                write_bytes(writer, bytes_of_string(rule->former_path));
        }
}

char *read_text(struct reader *reader, size_t limit) {
        struct bytes text = read_bytes(reader, limit);
        char *copy = string_format("%.*s", (int) text.size, text.size > 0 ? (const char *) text.data : "");

        reader_require(reader, strlen(copy) == text.size);
        return copy;
}

static char *read_path(struct reader *reader) {
        char *path = read_text(reader, PATH_SIZE_MAX);

        reader_require(reader, path_is_valid(bytes_of_string(path)));
        return path;
}

struct charter read_charter(struct reader *reader) {
        CLEANUP(free) char *name = read_text(reader, LABEL_SIZE_MAX);
        struct charter charter = { .portable = read_bool(reader) };

        reader_require(reader, label_is_valid(bytes_of_string(name)));
        (void) snprintf(charter.name, sizeof(charter.name), "%s", name);
        charter.policy = read_choice(reader, POLICY_WORKING_SET, POLICY_AFFINITY_ONLY);
        charter.size = read_u64(reader);
        charter.delay = read_u64(reader);
        charter.profile = read_text(reader, PROFILE_SIZE_MAX);

        uint32_t count = read_u32(reader);
        reader_require(reader, count <= AFFINITY_RULES_MAX);
        for (uint32_t i = 0; i < count && !reader->failed; i++) {
                struct affinity_rule rule = { read_object_id(reader) };

                rule.path = read_path(reader);
                rule.former_path = read_path(reader);
                ARRAY_APPEND(&charter.rules, rule);
        }
        return charter;
}
