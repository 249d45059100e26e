/* The conflicts that are open, which left a copy or dropped something, and the names of copies.
 *
 * One with a copy lasts while something has the copy's name, so saving the copy by rename does not end it. One without
 * lasts as long as its object, or what replaces that. */
#pragma once

#include "common/inquiry.h"
#include "server/draft.h"

struct conflict {
        uint64_t commit, index;
        enum conflict_kind kind;
        struct object_id object; /* the one that had the contested name, if any; with no copy, the one concerned */
        struct place place;      /* the name that was contested, or where the object stayed; the root's is empty */
        bool has_copy;
        struct place copy;
        char client[LABEL_SIZE_MAX + 1]; /* whose transaction came second */
        struct timestamp time;
};

/* object is the copy; or, if copy is NULL, the one that is concerned. What an open conflict already says is left out.
 */
void conflicts_record(struct draft *draft, enum conflict_kind kind, const struct draft_object *object,
                      const struct place *place, const struct place *copy);
void conflicts_end(struct draft *draft, const struct conflict *conflict);
/* Ends those that the draft has done away with, and brings the root's count up to date. */
void conflicts_finish(struct draft *draft);

/* Walks over a volume's conflicts, oldest first. */
struct row_scan conflicts_all(const struct rows *rows);
struct row_scan conflicts_from(const struct rows *rows, uint64_t commit, uint64_t index);
bool conflicts_next(struct rows *rows, struct row_scan *scan, struct conflict *ret);

/* Where its original is now, or was if it is gone. */
struct place conflict_original(struct rows *rows, const struct volume_keys *keys, const struct conflict *conflict);

/* "name.conflict-CLIENT-TIME.ext" beside wanted, with "-NUMBER" after the time if number is above 1. The name is
 * shortened to make room, between UTF-8 characters. If it was valid as a git ref, so is the result. */
struct place conflict_place(const struct place *wanted, const char *client, struct timestamp time, unsigned number);
