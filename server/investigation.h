/* What the functions that serve an inquiry work on. server/inquiries.c has the table of them. */
#pragma once

#include "common/inquiry.h"
#include "server/draft.h"
#include "server/former_names.h"

/* A change takes one more commit for every so many names. */
#define NAMES_PER_COMMIT 1000

struct investigation {
        struct inquiry inquiry;
        const char *client;
        struct volume_keys keys;

        /* Reading fills these in. Unless the finding is FINDING_DONE, no change follows. */
        struct answer answer; /* but for its items */
        struct writer items;

        /* What reading leaves for the change. */
        ARRAY(struct name_loss) revivals; /* names to give back, each folder before what is in it */
        struct {
                struct object_id folder; /* in which the path's name belongs */
                struct object_id file;
                struct inode inode; /* as it was */
        } source;

        size_t step; /* the commits that the change has made so far */
};

/* How one commit of a change went. The draft is kept only with FINDING_DONE. */
struct progress {
        enum finding finding;
        bool more;
        uint64_t count;
};

static inline bool answer_is_full(const struct investigation *investigation) {
        return investigation->items.size >= ANSWER_PAGE_SIZE;
}
