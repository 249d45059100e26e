#include "daemon/file_edits.h"

/* Counting is for st_blocks alone, which the server puts right. It is worth neither a fetch nor a long walk. */
#define EXTENTS_COUNTED_MAX 256

/* At least this many bytes of [offset, end) are not holes. */
static uint64_t count_allocated(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end) {
        const struct inode *inode = &file->state.inode;
        uint64_t count = 0;
        struct extent extent;

        end = MIN(end, inode->size);
        if (offset >= end)
                return 0;
        if (inode->allocated >= inode->size)
                return end - offset;

        for (unsigned i = 0; i < EXTENTS_COUNTED_MAX && offset < end; i++, offset = extent_end(&extent)) {
                if (view_extent_at(view, file, offset, end, &extent) < 0)
                        break;
                count += extent.source == EXTENT_HOLE ? 0 : extent.length;
        }
        return MIN(count, inode->allocated);
}

bool file_edit_fits(uint64_t offset, uint64_t length) {
        return offset <= FILE_SIZE_MAX && length <= FILE_SIZE_MAX - offset;
}

void file_edit_range(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end, bool hole,
                     struct inode *after) {
        after->allocated -= count_allocated(view, file, offset, end);
        if (!hole) {
                after->size = MAX(after->size, end);
                after->allocated = MIN(after->allocated + (end - offset), after->size);
        }
        after->data_version = VERSION_SELF;
}

bool file_edit_size(struct view *view, const struct object_view *file, uint64_t size, struct inode *after) {
        bool shrinks = size < after->size;

        if (size == after->size)
                return false;
        if (shrinks)
                file_edit_range(view, file, size, FILE_SIZE_MAX, true, after);
        after->size = size;
        after->allocated = MIN(after->allocated, size);
        after->data_version = VERSION_SELF;
        return shrinks;
}

void file_edit_add_hole(struct editor *editor, struct object_id file, uint64_t offset, uint64_t end) {
        editor_add(editor, &(struct change){ CHANGE_EXTENT, file, .extent = { offset, end - offset, EXTENT_HOLE } });
}

void file_edit_drop_privileges(struct inode *after) {
        if (!S_ISDIR(after->mode))
                after->mode &= ~(uint32_t) (S_ISUID | (after->mode & S_IXGRP ? S_ISGID : 0));
}
