/* The effect of all changes that are not yet retired, as records that hide the committed ones. Each record is tagged
 * with the transaction that last wrote it. The journal can rebuild all of it. Loop thread only.
 *
 * What is returned is borrowed until the overlay next changes. If its scratch store fails, every later call gives -EIO.
 */
#pragma once

#include "common/change.h"
#include "common/crypto.h"
#include "common/disk.h"
#include "daemon/inode_aspects.h"

/* The tag of what is in no transaction: changes to a file that has no name any more. */
#define SEQUENCE_NONE 0

/* An object has one of these for as long as it has any record here. */
struct overlay_inode {
        struct inode inode;
        unsigned own;                /* the aspects that this machine has set; the others follow the committed inode */
        struct object_id base;       /* the committed object underneath; none if the server has not made it yet */
        struct version base_version; /* the data version of base on which the extents here lie */
        uint64_t sequence;           /* the last transaction that touched it */
        uint64_t data_sequence;      /* the last that changed its data */
        struct object_id former_id;  /* of an orphan, which has been moved to an id of its own */
        bool unlinked;               /* this machine took its last name */
};

/* An entry, an attribute, a symbolic link's text or an extent. */
struct overlay_record {
        struct record record;
        uint64_t sequence;
        bool removed; /* the value then gives only the name */
};

struct overlay;

struct overlay *overlay_new(struct disk *disk, const struct volume_keys *keys, size_t memory);
/* Accepts NULL. */
void overlay_free(struct overlay *overlay);

/* Fails if the overlay should take no more changes. */
int overlay_check_room(struct overlay *overlay);
/* An object's CHANGE_INODE comes before its other changes. */
int overlay_apply(struct overlay *overlay, uint64_t sequence, struct bytes changes);
/* Puts a transaction's id in the place of VERSION_SELF. */
int overlay_seal(struct overlay *overlay, uint64_t sequence, struct version id);

/* These give 1, or 0 if there is none. */
int overlay_get_inode(struct overlay *overlay, struct object_id object, struct overlay_inode *ret);
int overlay_next_record(struct overlay *overlay, const struct record_key *first, uint64_t last,
                        struct overlay_record *ret);
/* The first extent that ends after offset. */
int overlay_next_extent(struct overlay *overlay, struct object_id object, uint64_t offset, struct extent *ret);

int overlay_put_inode(struct overlay *overlay, struct object_id object, const struct overlay_inode *inode);
int overlay_remove(struct overlay *overlay, const struct record_key *key);
/* Gives all of an object's records another id, in no transaction; with OBJECT_NONE, drops them. */
int overlay_move_object(struct overlay *overlay, struct object_id from, struct object_id to);

/* A key that a transaction wrote. Its record may since have been written again, or removed. */
struct overlay_touch {
        struct record_key key;
        bool wrote_data; /* of an inode, once the transaction is sealed */
};

enum touch_class { TOUCHED_INODES, TOUCHED_RECORDS };

/* May change the overlay. A negative result ends the visit, and is returned. */
typedef int (*touch_visitor)(void *context, const struct overlay_touch *touch);

int overlay_visit_touches(struct overlay *overlay, uint64_t sequence, enum touch_class class, touch_visitor visit,
                          void *context);
int overlay_forget_touches(struct overlay *overlay, uint64_t sequence);
