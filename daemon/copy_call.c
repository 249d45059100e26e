/* Copying between files by sharing their chunks, which needs the source's map but none of its data. Should the server
 * lose a chunk before the copy is sent, daemon/courier.h makes up for that. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/file_edits.h"

/* Keeps a call short, and its changes far below the limit of a transaction. That is about 128 MiB of a file. */
#define EXTENTS_MAX 1024

struct copy {
        struct object_view source, target;
        uint64_t start, end; /* in the source */
        bool shares;
        /* At their offsets in the source. EXTENT_JOURNAL stands for a run of bytes that are written anew. */
        ARRAY(struct extent) pieces;
};

static void copy_release(struct copy *copy) {
        free(copy->pieces.items);
}

/* The server keeps a chunk only for files that it knows by a name. */
static bool has_name(const struct object_view *file) {
        return !file->state.unlinked && file->state.inode.links > 0;
}

static void add_piece(struct copy *copy, const struct extent *piece) {
        size_t count = copy->pieces.count;

        if (count > 0 && copy->pieces.items[count - 1].source == EXTENT_JOURNAL && piece->source == EXTENT_JOURNAL)
                copy->pieces.items[count - 1].length += piece->length;
        else
                ARRAY_APPEND(&copy->pieces, *piece);
}

/* Moves the end back to where one call has to stop. */
static int find_pieces(struct view *view, struct copy *copy) {
        uint64_t offset = copy->start, room = REQUEST_DATA_SIZE_MAX;
        struct extent extent;

        for (unsigned count = 0; count < EXTENTS_MAX && offset < copy->end && room > 0; count++) {
                int r = view_extent_at(view, &copy->source, offset, copy->end, &extent);
                if (r < 0)
                        return r;
                /* As with a read, the caller gets what comes before, and the error at its next call. */
                if (extent.source == EXTENT_LOST)
                        break;

                /* Unsent bytes cannot be shared either: a transaction's data lies within its own segment. */
                if (extent.source == EXTENT_JOURNAL || (extent.source == EXTENT_CHUNK && !copy->shares)) {
                        extent = (struct extent){ offset, MIN(extent.length, room), EXTENT_JOURNAL };
                        room -= extent.length;
                }
                add_piece(copy, &extent);
                offset = extent_end(&extent);
        }
        copy->end = offset;
        return offset > copy->start ? 0 : -EIO;
}

/* Puts the bytes that are written anew into the call's text, back to back. Asks for all before it waits for any. */
static int gather_unshared(struct call *call, const struct copy *copy) {
        int r = 0;

        ARRAY_FOREACH (piece, &copy->pieces) {
                if (piece->source == EXTENT_JOURNAL)
                        r = call_gather(call, &copy->source, piece->offset, extent_end(piece));
                if (r < 0 && r != -EINPROGRESS)
                        break;
        }
        if (r == 0 && call->parts.count > 0)
                call_join_parts(call);
        return r;
}

static struct inode inode_after(struct call *call, const struct copy *copy, uint64_t offset) {
        struct inode after = copy->target.state.inode;
        uint64_t end = offset + (copy->end - copy->start);

        file_edit_range(call->view, &copy->target, offset, end, true, &after);
        ARRAY_FOREACH (piece, &copy->pieces)
                after.allocated += piece->source == EXTENT_HOLE ? 0 : piece->length;
        after.size = MAX(after.size, end);
        after.allocated = MIN(after.allocated, after.size);
        after.mtime = editor_now(call->services->editor);
        return after;
}

static int write_pieces(struct call *call, const struct copy *copy, uint64_t offset) {
        struct editor *editor = call->services->editor;
        struct inode after = inode_after(call, copy, offset);
        size_t placed = 0;

        editor_change_inode(editor, &copy->target, &after);
        editor_carry(editor, writer_bytes(&call->text));
        ARRAY_FOREACH (piece, &copy->pieces) {
                struct change change = { CHANGE_EXTENT, copy->target.id, .extent = *piece };

                change.extent.offset = offset + (piece->offset - copy->start);
                if (piece->source == EXTENT_JOURNAL) {
                        editor_place(editor, copy->target.id, change.extent.offset, placed, piece->length);
                        placed += piece->length;
                } else {
                        editor_add(editor, &change);
                }
        }
        return editor_finish(editor);
}

int call_copy(struct call *call) {
        struct request *request = call->request;
        SCOPED(copy_release) struct copy copy = { .start = request->range.offset };
        uint64_t offset = request->copy.offset;

        int r = call_file(call, request->copy.source, &copy.source);
        if (r >= 0)
                r = call_file(call, request->node, &copy.target);
        if (r < 0)
                return r;

        uint64_t size = copy.source.state.inode.size, length = MIN(request->range.length, size - MIN(copy.start, size));
        request->reply.length = 0;
        if (length == 0)
                return 0;
        if (!file_edit_fits(offset, length))
                return -EFBIG;

        /* The kernel refuses this too, but only within one node. A later call would copy what this one has written. */
        copy.end = copy.start + length;
        if (object_equal(copy.source.id, copy.target.id) && offset < copy.end && copy.start < offset + length)
                return -EINVAL;

        copy.shares = has_name(&copy.source) && has_name(&copy.target);
        r = find_pieces(call->view, &copy);
        if (r >= 0)
                r = gather_unshared(call, &copy);
        if (r < 0)
                return r;

        request->reply.length = copy.end - copy.start;
        return write_pieces(call, &copy, offset);
}
