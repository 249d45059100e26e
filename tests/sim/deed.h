/* One call that changes something, as data: it can be made on a client, and applied to a model. */
#pragma once

#include "tests/sim/ledger.h"

#define MARK_XATTR "user.mark"

enum deed_kind {
        DEED_CREATE, /* mode; mark is a symbolic link's text */
        DEED_LINK,   /* to */
        DEED_UNLINK,
        DEED_REMOVE_FOLDER,
        DEED_RENAME, /* to, rename_mode */

        /* These act on an object, and may go through a descriptor. */
        DEED_CHMOD, /* mode */
        DEED_MARK,  /* mark is the value of an xattr; 0 removes that */

        /* These change a file's content. */
        DEED_WRITE,    /* offset, data */
        DEED_APPEND,   /* data */
        DEED_ZERO,     /* offset, and data that is all zeros */
        DEED_TRUNCATE, /* offset */
};

/* An open file. */
struct descriptor {
        struct handle *handle; /* NULL if it is closed */
        char *path;            /* when it was opened */
        uint64_t object;       /* in a model */
        bool deleted_here;     /* its own client has removed its last name */
};

struct deed {
        enum deed_kind kind;
        const char *path, *to;
        const struct descriptor *descriptor; /* or NULL */
        mode_t mode;
        enum rename_mode rename_mode;
        unsigned mark;
        size_t offset; /* in cells */
        const struct content *data;
        bool data_is_new;
        const char *source; /* of a write: if this file starts with the data, that is copied from it */
};

/* What the deed acts on. */
int deed_open(const struct deed *deed, struct kernel *kernel, struct handle **ret);
int deed_perform(const struct deed *deed, struct sim *sim, enum machine client);
/* What a deed that changes content makes of base. */
struct content *deed_outcome(const struct deed *deed, struct ledger *ledger, const struct content *base);
/* The caller frees it. */
char *deed_text(const struct deed *deed);
