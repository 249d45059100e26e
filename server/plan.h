/* A transaction taken apart by object, and checked as far as that is possible without the store. */
#pragma once

#include "server/draft.h"

struct name_change;

/* An object as the client knows it, and all that the transaction does to it. */
struct subject {
        struct object_id id;
        struct inode_change inode;
        struct bytes target;
        struct bytes xattrs, extents;  /* changes, still encoded */
        size_t first_name, name_count; /* its entry changes, within the plan's */
        uint32_t removals, additions;  /* of entries that name it */

        /* What the server makes of it. */
        struct draft_object *object;      /* where its changes go */
        struct version version;           /* the version of that object whose content the client takes to be its own */
        struct forward route;             /* the stored forward that led to object, if its kind is set */
        bool copied;                      /* object holds the client's content, and the one with its id another's */
        struct draft_object *original;    /* set if this transaction has made object as a copy of it */
        const struct name_change *missed; /* a removal that found the name gone */
        const struct name_change *left;   /* its last removal */
        bool backed_up;                   /* its one move is an editor's, from NAME to NAME~ */
        bool lacks_base;                  /* the version that it was written to has been collected */
};

struct name_change {
        struct subject *folder;
        struct bytes name;
        struct subject *before, *after; /* one may be NULL */

        bool removed;
        bool followed; /* it was removed at another place than the client named */
        struct place vacated;
};

struct plan {
        ARRAY(struct subject) subjects; /* in order of id */
        ARRAY(struct name_change) names;
        bool salvaged;
};

/* Borrows from the transaction. False if no correct client sends such a one. ret starts zeroed, and is to be released
 * either way. */
bool plan_read(const struct transaction *transaction, struct plan *ret);
void plan_release(struct plan *plan);
/* NULL if the transaction has no object with this id. */
struct subject *plan_find(const struct plan *plan, struct object_id id);

/* Whether it removes names or shortens files, or is empty, and adds no object, name, attribute or data. */
bool transaction_only_deletes(const struct transaction *transaction);

/* Whether it gives a file that was there before a new content. */
bool subject_is_written(const struct subject *subject);
/* Whether the client has removed what it took for the last name. */
bool subject_is_deleted(const struct subject *subject);
