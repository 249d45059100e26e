/* A tree as a value: what a client shows, or what it should. */
#pragma once

#include "tests/sim/deed.h"

struct picture_entry {
        char *path;
        uint64_t object;
        mode_t mode;
        unsigned links; /* 0 for a folder */
        unsigned mark;  /* its xattr, or a symbolic link's text */
        const struct content *content;
        struct stat attributes; /* only where it was taken from a client */
};

/* Empty when zeroed. */
struct picture {
        ARRAY(struct picture_entry) entries; /* in order of path */
};

void picture_release(struct picture *picture);
struct picture picture_copy(const struct picture *picture);
struct picture_entry *picture_find(const struct picture *picture, const char *path);

/* Reads all of a file, which must be as some file has been. */
int read_content(struct ledger *ledger, struct handle *file, const char *path, struct content **ret);
/* Of path and all below it, at one instant. -EAGAIN if it does not hold still. */
int picture_take(struct sim *sim, enum machine client, struct ledger *ledger, const char *path, struct picture *ret);

/* As a plain file system would; false if that would refuse, and then nothing has changed. A new object gets the number
 * object. */
bool picture_apply(struct picture *picture, const struct deed *deed, struct ledger *ledger, uint64_t object);

/* What a model predicts; or also the inode numbers and times, on which clients must agree. */
enum likeness { ALIKE_AS_MODELLED, ALIKE_IN_ALL };

bool pictures_are_alike(const struct picture *a, const struct picture *b, enum likeness likeness);
/* Prints the entries that other lacks or has otherwise, each after sign. */
void picture_print_difference(const struct picture *picture, const struct picture *other, enum likeness likeness,
                              char sign);
