/* Reading files, and finding their holes. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/file_scout.h"
#include "daemon/guess_budget.h"

/* A reply in more pieces than this is copied into one. */
#define REPLY_PARTS_MAX 64

static struct bytes zeros(size_t size) {
        /* Not const, so that it takes no room in the program's file. */
        static uint8_t never_written[REQUEST_DATA_SIZE_MAX];
        return bytes_of(never_written, size);
}

enum pieces { ALL_PIECES, DISTANT_PIECES };

/* Asks for each of them before it waits for any. */
static int gather(struct call *call, const struct object_view *file, uint64_t offset, uint64_t end,
                  enum pieces pieces) {
        const struct enode *enode = enode_cache_get(call->services->enodes, file->id, &file->state.inode);
        struct extent extent;
        struct bytes source;

        for (; offset < end; offset = extent_end(&extent)) {
                int r = view_extent_at(call->view, file, offset, end, &extent);
                if (r < 0)
                        return r;
                if (extent.source == EXTENT_LOST)
                        return -EIO;
                if (pieces == DISTANT_PIECES && !fragments_is_distant(call->services->fragments, &extent))
                        continue;

                if (extent.source == EXTENT_HOLE) {
                        ARRAY_APPEND(&call->parts, zeros(extent.length));
                        continue;
                }

                struct fragment *fragment = fragments_hold(call->services->fragments, &extent, enode);
                ARRAY_APPEND(&call->held, fragment);
                r = fragment_bytes(fragment, &source);
                if (r < 0)
                        return r;
                if (r == 0)
                        call->awaited = fragment_waiters(fragment); /* the last, as they tend to arrive in order */
                else if (pieces == ALL_PIECES)
                        ARRAY_APPEND(&call->parts, bytes_of(source.data + extent.source_offset, extent.length));
        }
        return call->awaited ? -EINPROGRESS : 0;
}

int call_gather(struct call *call, const struct object_view *file, uint64_t offset, uint64_t end) {
        return gather(call, file, offset, end, ALL_PIECES);
}

/* Else each of many readers would keep its last chunk in memory for as long as the next is on its way. Only at the
 * first attempt: what it lets go of meanwhile may not be kept anywhere, and would be fetched in turns for ever. */
static int gather_distant_first(struct call *call, const struct object_view *file, uint64_t offset, uint64_t end) {
        int r = 0;

        if (!call->has_guessed && fragments_are_crowded(call->services->fragments))
                r = gather(call, file, offset, end, DISTANT_PIECES);
        return r < 0 ? r : call_gather(call, file, offset, end);
}

static void guess_ahead(struct call *call, const struct object_view *file, uint64_t offset, uint64_t end) {
        const struct call_services *services = call->services;
        struct enode *enode = enode_cache_get(services->enodes, file->id, &file->state.inode);
        struct read_pattern *pattern = &enode->pattern;
        uint64_t until = read_ahead_note(pattern, offset, end - offset, guess_window(call->view->devices));
        struct extent extent;

        for (until = MIN(until, enode->size); pattern->guessed < until; pattern->guessed = extent_end(&extent)) {
                int r = view_extent_at(call->view, file, pattern->guessed, enode->size, &extent);
                if (r == -EAGAIN)
                        (void) fetcher_fetch(services->fetcher, &call->view->missing);
                if (r < 0 || (extent_has_source(&extent) && !fragments_guess(services->fragments, &extent, enode)))
                        return;
        }
}

void call_join_parts(struct call *call) {
        ARRAY_FOREACH (part, &call->parts)
                write_raw(&call->text, part->data, part->size);
        call->parts.items[0] = writer_bytes(&call->text);
        call->parts.count = 1;
}

int call_read(struct call *call) {
        const struct request *request = call->request;
        struct object_view file;

        int r = call_file(call, request->node, &file);
        if (r < 0)
                return r;
        if (request->range.length > REQUEST_DATA_SIZE_MAX)
                return -EINVAL;

        const struct inode *inode = &file.state.inode;
        uint64_t offset = request->range.offset;
        if (offset >= inode->size)
                return 0;
        uint64_t end = MIN(offset + request->range.length, inode->size);

        r = gather_distant_first(call, &file, offset, end);
        if ((r == 0 || r == -EINPROGRESS) && !call->has_guessed) {
                call->has_guessed = true;
                guess_ahead(call, &file, offset, end);
                file_scout_note(call->services->file_scout, file.id, offset, end, r == -EINPROGRESS);
        }
        for (size_t i = 0; r == 0 && i < call->held.count; i++)
                fragment_note_served(call->held.items[i]);
        if (r == 0 && call->parts.count > REPLY_PARTS_MAX)
                call_join_parts(call);
        return r;
}

int call_seek(struct call *call) {
        struct request *request = call->request;
        bool wants_hole = request->kind == REQUEST_SEEK_HOLE;
        struct object_view file;
        struct extent extent;

        int r = call_file(call, request->node, &file);
        if (r < 0)
                return r;

        const struct inode *inode = &file.state.inode;
        uint64_t offset = request->range.offset;
        if (offset >= inode->size)
                return -ENXIO;

        /* A committed file with no holes is answered without its map. */
        if (!file.changed_here && inode->allocated == inode->size) {
                request->reply.offset = wants_hole ? inode->size : offset;
                return 0;
        }
        for (; offset < inode->size; offset = extent_end(&extent)) {
                r = view_extent_at(call->view, &file, offset, inode->size, &extent);
                if (r < 0)
                        return r;
                if ((extent.source == EXTENT_HOLE) == wants_hole)
                        break;
        }
        request->reply.offset = offset;
        return offset < inode->size || wants_hole ? 0 : -ENXIO;
}
