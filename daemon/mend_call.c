/* Each small write in place becomes a chunk of its own, so a log or a database splinters, and gets slow to read and to
 * fetch. Where a writer meets such a stretch, and all of it is at hand, it is written again in one piece. */
#include "daemon/call.h"

#define WINDOW_SIZE (128 * KIB)
/* It takes at least half this many transactions to splinter a window again, which bounds what mending adds to each. */
#define SPLINTERS_MAX 32

static uint64_t window_of(uint64_t offset) {
        return offset - offset % WINDOW_SIZE;
}

static bool is_at_hand(struct view *view, const struct extent *extent) {
        struct device *local = view->devices->slots[SLOT_LOCAL].device;
        CLEANUP(pack_unref) struct pack *pack = NULL;
        struct chunk_place place;

        return extent->source == EXTENT_JOURNAL ||
               (extent->source == EXTENT_CHUNK &&
                (local->operations->may_hold_chunk(local, &extent->chunk) ||
                 segments_find_chunk(journal_segments(view->journal), &extent->chunk, &pack, &place)));
}

bool call_finds_splinters(struct call *call, const struct object_view *file, uint64_t offset) {
        uint64_t end = MIN(window_of(offset) + WINDOW_SIZE, file->state.inode.size);
        unsigned count = 0;
        struct extent extent;

        for (offset = window_of(offset); offset < end; offset = extent_end(&extent)) {
                if (view_extent_at(call->view, file, offset, end, &extent) < 0 || !is_at_hand(call->view, &extent))
                        return false;
                count += extent.source == EXTENT_CHUNK;
        }
        return count > SPLINTERS_MAX;
}

int call_mend(struct call *call) {
        struct editor *editor = call->services->editor;
        uint64_t offset = window_of(call->request->range.offset);
        struct object_view file;

        int r = call_file(call, call->request->node, &file);
        if (r < 0)
                return r;

        /* Only beside a real write, in its transaction: a version of its own could conflict with another machine's. */
        const struct inode *inode = &file.state.inode;
        if (!version_equal(inode->data_version, VERSION_SELF) || !call_finds_splinters(call, &file, offset))
                return 0;

        r = call_gather(call, &file, offset, MIN(offset + WINDOW_SIZE, inode->size));
        if (r < 0)
                return r;
        call_join_parts(call);
        editor_keep_inode(editor, &file);
        editor_write(editor, file.id, offset, writer_bytes(&call->text));
        return editor_finish(editor);
}
