/* The one way in for changes: gathers those of a call, and puts them into the journal and the overlay as a whole. Loop
 * thread only. */
#pragma once

#include "daemon/orphans.h"
#include "daemon/view.h"

struct editor;

/* edited is called after each edit. */
struct editor *editor_new(struct loop *loop, struct view *view, struct nodes *nodes, struct orphans *orphans,
                          void (*edited)(void *context), void *context);
void editor_free(struct editor *editor);

/* Starts an edit, and drops one that was never finished. Before the call looks at the view. */
int editor_begin(struct editor *editor);
/* The time of this edit. */
struct timestamp editor_now(const struct editor *editor);
struct object_id editor_new_id(struct editor *editor);

/* Each object's inode comes before its other changes. Both set after's ctime and versions. */
void editor_create(struct editor *editor, struct object_id id, struct inode *after);
void editor_change_inode(struct editor *editor, const struct object_view *before, struct inode *after);
/* For changes that leave the object as it was. */
void editor_keep_inode(struct editor *editor, const struct object_view *object);
void editor_add(struct editor *editor, const struct change *change);
/* At most once in an edit. data is borrowed until it is finished. */
void editor_carry(struct editor *editor, struct bytes data);
/* Puts length bytes of that data, from start on, at offset in a file. */
void editor_place(struct editor *editor, struct object_id file, uint64_t offset, size_t start, size_t length);
/* Both at once. */
void editor_write(struct editor *editor, struct object_id file, uint64_t offset, struct bytes data);

/* On success the edit survives the daemon's death, and shows in the view. */
int editor_finish(struct editor *editor);
