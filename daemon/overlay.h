/* The effect of all changes that are not yet retired, as records that hide the committed ones. Each record is tagged
 * with the transaction that last wrote it. The journal can rebuild all of it. Loop thread only.
 *
 * What is returned is borrowed until the overlay next changes, or the loop moves on. If its store fails, every later
 * call gives -EIO until it is cleared. */
#pragma once

#include "common/change.h"
#include "common/crypto.h"
#include "common/disk.h"
#include "daemon/overlay_inode.h"
#include "daemon/spill_map.h"

/* An entry, an attribute, a symbolic link's text or an extent. */
struct overlay_record {
        struct record record;
        uint64_t sequence;
        bool removed; /* the value then gives only the name */
};

struct overlay;

struct overlay *overlay_new(struct loop *loop, struct disk *disk, const struct volume_keys *keys, size_t memory);
/* Accepts NULL. */
void overlay_free(struct overlay *overlay);

/* For daemon/overlay_checkpoint.h. */
struct spill_map *overlay_map(struct overlay *overlay);
/* Forgets everything, also a failure. May block. */
void overlay_clear(struct overlay *overlay);
void overlay_fail(struct overlay *overlay, int error);
/* 0, or the error with which it failed: -EUCLEAN if its store is damaged. */
int overlay_failure(const struct overlay *overlay);
/* damaged is called when it fails, and must not call the overlay. It may be NULL. */
void overlay_watch(struct overlay *overlay, void (*damaged)(void *context), void *context);

/* Fails if the overlay should take no more changes. */
int overlay_check_room(struct overlay *overlay);
/* An object's CHANGE_INODE comes before its other changes. */
int overlay_apply(struct overlay *overlay, uint64_t sequence, struct bytes changes);
/* Puts a transaction's id in the place of VERSION_SELF. */
int overlay_seal(struct overlay *overlay, uint64_t sequence, struct version id);

/* These give 1, or 0 if there is none. An object has an inode here for as long as it has any record. */
int overlay_get_inode(struct overlay *overlay, struct object_id object, struct overlay_inode *ret);
int overlay_next_record(struct overlay *overlay, const struct record_key *first, uint64_t last,
                        struct overlay_record *ret);
int overlay_next_object(struct overlay *overlay, struct object_id after, struct object_id *ret);
/* The first extent that ends after offset. */
int overlay_next_extent(struct overlay *overlay, struct object_id object, uint64_t offset, struct extent *ret);

/* An entry that names child, by a search of everything. */
int overlay_find_link(struct overlay *overlay, struct object_id child, struct link *ret);

int overlay_put_inode(struct overlay *overlay, struct object_id object, const struct overlay_inode *inode);
int overlay_remove(struct overlay *overlay, const struct record_key *key);
/* Gives all of an object's records another id, in no transaction; with OBJECT_NONE, drops them. */
int overlay_move_object(struct overlay *overlay, struct object_id from, struct object_id to);

/* Lets an object go on as the one that the server has sent its edits to, in the transactions from oldest on. Does
 * nothing if the first has no inode here, or the second has one. */
int overlay_forward(struct overlay *overlay, const struct forward *forward, uint64_t oldest);

/* A key that a transaction wrote. Its record may since have been written again, or removed. */
struct overlay_touch {
        struct record_key key;
        struct object_id named; /* the id that the transaction itself has for the object */
        bool wrote_data;        /* of an inode, once the transaction is sealed */
};

enum touch_class { TOUCHED_INODES, TOUCHED_RECORDS };

/* May change the overlay. A negative result ends the visit, and is returned. */
typedef int (*touch_visitor)(void *context, const struct overlay_touch *touch);

int overlay_visit_touches(struct overlay *overlay, uint64_t sequence, enum touch_class class, touch_visitor visit,
                          void *context);
int overlay_forget_touches(struct overlay *overlay, uint64_t sequence);
