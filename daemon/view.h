/* The volume as this machine shows it: the overlay on top of the committed state. Never blocks. Loop thread only.
 *
 * Besides failing, a call can say that it has no answer yet:
 *   -EAGAIN  no cache knows the record view->missing, so it must be fetched;
 *   -EBUSY   another machine has changed what unsent work rests on, so the answer comes when that work is retired.
 * What is returned is borrowed until the overlay changes or a cache learns something. */
#pragma once

#include "daemon/device_set.h"
#include "daemon/journal.h"
#include "daemon/overlay.h"

struct view {
        struct overlay *overlay;
        struct device_set *devices;
        struct journal *journal;
        struct volume_keys keys;
        struct record_key missing;
};

/* With no changes of this machine's, state holds the committed inode, and rests on that. */
struct object_view {
        struct object_id id;
        bool changed_here;
        struct overlay_inode state;
};

/* These give -ESTALE for an object that does not exist. */
int view_object(struct view *view, struct object_id id, struct object_view *ret);
int view_committed_inode(struct view *view, struct object_id id, struct inode *ret);
/* An overlay's inode, with the aspects that follow the committed one taken from it. */
struct inode view_merge_inode(const struct overlay_inode *state, const struct inode *committed);

/* Whether this machine made a committed version by writing to this very object. An orphan's base may have come back
 * under a name, and what is written through that is as foreign to the orphan as another machine's work. */
bool view_is_own_version(struct view *view, const struct overlay_inode *state, struct version version);

/* These give 1 and the first record from the position first up to last, or 0 if there is none. Not for extents. */
int view_next_record(struct view *view, const struct object_view *object, enum record_kind kind, uint64_t first,
                     uint64_t last, struct record *ret);
int view_next_entry(struct view *view, const struct object_view *folder, uint64_t first, struct entry *ret,
                    uint64_t *ret_position);

/* 1 and the record of the entry or attribute with this name, or 0. With for_creation, -EXFULL if another name has its
 * position: the hashes collide. */
int view_find_name(struct view *view, const struct object_view *object, enum record_kind kind, struct bytes name,
                   bool for_creation, struct record *ret);
/* The same for an entry. *ret is OBJECT_NONE if there is none. */
int view_find_child(struct view *view, const struct object_view *folder, struct bytes name, bool for_creation,
                    struct object_id *ret);

/* The data or hole that starts at offset, cut off at end. */
int view_extent_at(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end,
                   struct extent *ret);

/* These two give what this machine holds, and pass over what would have to be fetched or waited for. */
int view_next_held_record(struct view *view, const struct object_view *object, enum record_kind kind, uint64_t first,
                          struct record *ret);
/* What it does not hold comes as EXTENT_LOST. */
struct extent view_held_extent_at(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end);
