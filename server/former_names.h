/* The names that objects have lost, by object and by name. They tell what a path held before, what was deleted from a
 * folder, and what something was called at an earlier commit. */
#pragma once

#include "server/place.h"
#include "server/rows.h"

struct draft;

/* An object loses a name at most once in a commit. */
struct name_loss {
        struct object_id object;
        uint64_t commit;
        struct object_id folder;
        uint64_t position; /* of the entry */
};

/* What became of the object in that commit. */
enum fate {
        FATE_MOVED = 1, /* it got another name */
        FATE_UNLINKED,  /* it kept other names */
        FATE_DELETED,
};

struct former_name {
        struct name_loss loss;
        struct place place;
        enum fate fate;
        struct timestamp time;  /* by the server's clock */
        struct timestamp ctime; /* the object's, and so by the clock of the client, when it made the call */
        char client[LABEL_SIZE_MAX + 1];
};

/* Notes each entry that the draft has removed or replaced. */
void former_names_note(struct draft *draft);

bool former_names_get(struct rows *rows, const struct name_loss *loss, struct former_name *ret);

/* Walks over the names that an object has lost in this commit or later, oldest first. */
struct row_scan former_names_of(const struct rows *rows, struct object_id object, uint64_t commit);
bool former_names_next(struct rows *rows, struct row_scan *scan, struct former_name *ret);

/* Walks over those who have lost one name in this commit or later, or any name in a folder: by position, and then
 * oldest first. */
struct row_scan former_holders_of_name(const struct rows *rows, struct object_id folder, uint64_t position,
                                       uint64_t commit);
struct row_scan former_holders_in_folder(const struct rows *rows, struct object_id folder);
bool former_holders_next(struct rows *rows, struct row_scan *scan, struct name_loss *ret);

/* Drops the names that an object lost before a time of the server's, and by the commit expired; or all of them. */
void former_names_trim(struct rows *rows, struct object_id object, struct timestamp before, uint64_t expired);
void former_names_forget(struct rows *rows, struct object_id object);
