/* What changes of a file's data have in common. Each works out the inode after the change; the caller hands that to the
 * editor, and then the extents. */
#pragma once

#include "daemon/editor.h"

/* Whether a file can reach that far. */
bool file_edit_fits(uint64_t offset, uint64_t length);
/* [offset, end) is written, or becomes a hole. The file grows to hold what is written. */
void file_edit_range(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end, bool hole,
                     struct inode *after);
/* True if the file shrinks, and so needs a hole from its new size to FILE_SIZE_MAX. */
bool file_edit_size(struct view *view, const struct object_view *file, uint64_t size, struct inode *after);
void file_edit_add_hole(struct editor *editor, struct object_id file, uint64_t offset, uint64_t end);

/* As a write by someone without the privilege does. */
void file_edit_drop_privileges(struct inode *after);
