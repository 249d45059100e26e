/* Superseded versions of files. A commit that changes a file's content leaves the inode and the extents that it
 * replaced, so keeping a version costs what changed, and so does going back to it. */
#pragma once

#include "server/rows.h"

/* Collects what one commit replaces in one file. */
struct before_image {
        struct rows *rows;
        struct object_id file;
        uint64_t commit, parts;
        struct writer part;
};

/* inode is the file's as it was. */
struct before_image before_image_begin(struct rows *rows, struct object_id file, const struct inode *inode,
                                       uint64_t commit);
/* The extent record at position is about to change. old is NULL if there is none. */
void before_image_add(struct before_image *image, uint64_t position, const struct extent *old);
void before_image_end(struct before_image *image);

/* Sets the file's extents back to those of a superseded version; rows is a scratch view. False if there never was such
 * a version. */
bool history_rewind(struct rows *rows, struct object_id file, struct version version);

/* A superseded version, which was current from one commit until another. */
struct old_version {
        struct inode inode;
        uint64_t made, ended;
};

struct old_versions {
        ARRAY(struct old_version) all; /* oldest first */
};

struct old_versions history_list(struct rows *rows, struct object_id file);
void old_versions_release(struct old_versions *versions);
/* Drops each of the listed versions for which kept is false; with NULL, all. */
void history_keep_only(struct rows *rows, struct object_id file, const struct old_versions *versions,
                       const bool kept[]);

/* Walks over the extents that only superseded versions have, a row's worth at a time. visit changes no row. */
struct row_scan history_of_volume(const struct rows *rows);
struct row_scan history_of_file(const struct rows *rows, struct object_id file);
bool history_next_extents(struct rows *rows, struct row_scan *scan,
                          void (*visit)(void *context, struct object_id file, const struct extent *extent),
                          void *context);
