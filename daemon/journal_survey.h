/* What can be read of a stretch of one segment: its sound entries, and the damage between them. For any thread. */
#pragma once

#include "common/pack.h"
#include "daemon/journal_entry.h"

struct surveyed_entry {
        struct journal_entry entry;
        uint32_t offset, end;
        uint64_t checksum;
        struct payload *body; /* the entry borrows from it */
};

struct stretch {
        uint32_t offset, end;
};

/* Empty when zeroed. */
struct survey {
        ARRAY(struct surveyed_entry) entries;
        ARRAY(struct stretch) damage; /* not behind the end, where nothing matters */
        bool ended, has_chunks;
};

void survey_release(struct survey *survey);

/* Adds [from, to). Data is only checked with_data. -EPROTONOSUPPORT for an entry of another format. May block. */
int survey_add(struct survey *survey, struct pack *pack, uint32_t from, uint32_t to, bool with_data);
/* Forgets the entries from offset on. */
void survey_cut(struct survey *survey, uint32_t offset);

struct listed_call {
        struct bytes changes; /* of one that is lost: what stands in for it, if anything */
        bool found;
        uint64_t checksum; /* of its original entry, or 0 */
        struct writer stand_in;
};

/* The entries that were written while one transaction was open, and its calls, each from the original or from the copy.
 * It borrows from a survey. */
struct entry_group {
        uint64_t sequence;
        struct version predecessor;
        const struct surveyed_entry *entries;
        size_t count;
        const struct journal_seal *seal; /* NULL if there is none */
        ARRAY(struct listed_call) calls;
        size_t lost;
};

void entry_group_release(struct entry_group *group);

/* Replaces *group, which is zeroed at first, with the next one. False at the end. */
bool survey_next_group(const struct survey *survey, struct entry_group *group);
/* All of its changes, one after another. */
struct payload *entry_group_join(const struct entry_group *group);
