/* The record of conflicts that left a copy or dropped something, and the names of copies. */
#pragma once

#include "server/draft.h"

enum conflict_kind {
        CONFLICT_EDIT = 1, /* two machines changed one file; the copy is the second's */
        CONFLICT_NAME,     /* two objects wanted one name; the copy is the second */
        CONFLICT_DELETE,   /* one machine deleted what another still used: it stays */
        CONFLICT_RENAME,   /* a second, different move of one object was dropped */
        CONFLICT_CYCLE,    /* a move that would have put a folder inside itself was dropped */
        CONFLICT_DROPPED,  /* a link or an extended attribute for which there was no room */
};

struct conflict {
        enum conflict_kind kind;
        struct object_id object; /* the copy, or else the one that is concerned */
        struct place place;      /* the name that was contested, or where the object stays; the root's is empty */
        bool has_copy;
        struct place copy;
        char client[LABEL_SIZE_MAX + 1]; /* whose transaction came second */
        struct timestamp time;
};

/* copy may be NULL. */
void conflicts_record(struct draft *draft, enum conflict_kind kind, const struct draft_object *object,
                      const struct place *place, const struct place *copy);

/* Walks over a volume's conflicts, oldest first. */
struct row_scan conflicts_all(const struct rows *rows);
bool conflicts_next(struct rows *rows, struct row_scan *scan, struct conflict *ret);

/* "name.conflict-CLIENT-TIME.ext" beside wanted, with "-NUMBER" after the time if number is above 1. The name is
 * shortened to make room, between UTF-8 characters. If it was valid as a git ref, so is the result. */
struct place conflict_place(const struct place *wanted, const char *client, struct timestamp time, unsigned number);
