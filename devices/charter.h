/* What its user has decided for a cache device. A device outside the home carries its own, so that it travels. */
#pragma once

#include "common/inquiry.h"
#include "devices/profile.h"

#define AFFINITY_RULES_MAX 4096
/* Of the size and the delay of "local" and "server", while bluefs.conf decides them. */
#define CHARTER_UNSET UINT64_MAX

enum cache_policy { POLICY_WORKING_SET = 1, POLICY_AFFINITY_ONLY };

/* Keeps a file or a subtree on the device. Both paths start at the volume's root. */
struct affinity_rule {
        struct object_id object;
        char *path;
        char *former_path; /* before the object was last moved; or the same as path */
};

struct charter {
        char name[LABEL_SIZE_MAX + 1];
        bool portable;
        enum cache_policy policy;
        uint64_t size;
        usec_t delay;
        char *profile; /* for profile_choose(); empty if none was named */
        ARRAY(struct affinity_rule) rules;
};

/* Of a fixed device that keeps the working set, with no rule, size or delay. */
struct charter charter_named(const char *name);
struct charter charter_copy(const struct charter *charter);
/* Accepts one that is zeroed. */
void charter_release(struct charter *charter);

void charter_add_rule(struct charter *charter, struct object_id object, const char *path);
void charter_remove_rule(struct charter *charter, size_t index);
bool charter_names_object(const struct charter *charter, struct object_id object);

void write_charter(struct writer *writer, const struct charter *charter);
/* To be released, even if the reader has failed. */
struct charter read_charter(struct reader *reader);
/* Text of at most limit bytes, with no NUL. The caller frees it. */
char *read_text(struct reader *reader, size_t limit);
