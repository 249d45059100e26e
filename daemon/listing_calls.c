/* Finding names. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/folder_scout.h"

enum { OFFSET_OF_DOT, OFFSET_OF_DOT_DOT };

/* While this machine's own count of links is unsent, it lacks the names that other machines add. The caller may use
 * such a name without asking again, so the file must not become an orphan while it has it. */
static struct node_id hand_out(struct call *call, const struct object_view *child, struct object_id folder,
                               struct bytes name) {
        struct node_id node = nodes_reference(call->services->nodes, child->id);
        struct overlay_record own;

        if (!(child->state.own & ASPECT_LINKS) || S_ISDIR(child->state.inode.mode))
                return node;

        struct record_key entry = { folder, RECORD_ENTRY, name_position(&call->view->keys, name) };
        if (overlay_next_record(call->view->overlay, &entry, entry.position, &own) == 0)
                nodes_note_name(call->services->nodes, node, &entry);
        return node;
}

int call_lookup(struct call *call) {
        struct request *request = call->request;
        struct object_view folder, child;
        struct object_id id;

        int r = name_check(request->name);
        if (r >= 0)
                r = call_folder(call, request->node, &folder);
        if (r < 0)
                return r;

        r = view_find_child(call->view, &folder, request->name, false, &id);
        folder_scout_note(call->services->folder_scout, &folder, FOLDER_SEARCHED, r == -EAGAIN);
        if (r <= 0)
                return r < 0 ? r : -ENOENT;

        r = call_child(call, id, &child);
        if (r < 0)
                return r;
        request->reply.node = hand_out(call, &child, folder.id, request->name);
        request->reply.attributes = call_attributes(call, id, &child.state.inode);
        return 0;
}

static bool offer_dots(struct request *request, const struct object_view *folder, uint64_t offset) {
        struct listed_entry listed = {
                .name = bytes_of_string(offset == OFFSET_OF_DOT ? "." : ".."),
                .next_offset = offset + 1,
                .attributes = { .st_mode = S_IFDIR,
                                .st_ino = (offset == OFFSET_OF_DOT ? folder->id : folder->state.inode.parent).value },
        };
        return request->list.add(request, &listed);
}

/* 1 if it was accepted, else 0. */
static int offer_entry(struct call *call, struct object_id folder, const struct entry *entry, uint64_t position) {
        struct object_view child;

        int r = call_child(call, entry->child, &child);
        if (r < 0)
                return r;

        struct listed_entry listed = { entry->name, position + 1, hand_out(call, &child, folder, entry->name),
                                       call_attributes(call, child.id, &child.state.inode) };
        if (call->request->list.add(call->request, &listed))
                return 1;
        nodes_forget(call->services->nodes, listed.node, 1);
        return 0;
}

int call_list(struct call *call) {
        struct request *request = call->request;
        uint64_t offset = request->list.offset;
        struct object_view folder;
        struct entry entry;

        int r = call_folder(call, request->node, &folder);
        if (r < 0)
                return r;

        for (; offset <= OFFSET_OF_DOT_DOT; offset++)
                if (!offer_dots(request, &folder, offset))
                        return 0;
        for (uint64_t position; (r = view_next_entry(call->view, &folder, offset, &entry, &position)) > 0;
             offset = position + 1) {
                r = offer_entry(call, folder.id, &entry, position);
                if (r <= 0)
                        break;
        }
        folder_scout_note(call->services->folder_scout, &folder, FOLDER_LISTED, r == -EAGAIN);
        return offset > request->list.offset ? 0 : r;
}
