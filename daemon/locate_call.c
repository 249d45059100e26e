/* A path that leads to a node. */
#include <errno.h>

#include "daemon/call.h"

#define DEPTH_MAX 2048

static int names_object(struct view *view, const struct link *link, struct object_id object) {
        struct object_view folder;
        struct object_id child = OBJECT_NONE;

        int r = view_object(view, link->folder, &folder);
        if (r >= 0)
                r = view_find_child(view, &folder, link->name, false, &child);
        return r < 0 ? r : object_equal(child, object);
}

/* The committed name is tried first, because finding one that was given here searches all unsent work. */
static int find_link(struct view *view, const struct object_view *object, struct link *ret) {
        struct record record;

        int r = view_next_record(view, object, RECORD_LINK, 0, POSITION_LAST, &record);
        if (r > 0) {
                struct reader reader = reader_of(record.value);
                *ret = read_link(&reader);
                r = reader.failed ? -EIO : object->changed_here ? names_object(view, ret, object->id) : 1;
        }
        if (r == 0 && object->changed_here)
                r = overlay_find_link(view->overlay, object->id, ret);
        return r == 0 ? -ENOENT : r;
}

int call_locate(struct call *call) {
        struct object_view object;
        struct link link = { 0 };

        int r = call_get_attributes(call);
        if (r >= 0)
                r = call_object(call, call->request->node, &object);
        if (r >= 0 && object.state.inode.links == 0)
                return -ENOENT;

        for (unsigned depth = 0; r >= 0 && !object_equal(object.id, OBJECT_ROOT); depth++) {
                r = depth < DEPTH_MAX ? find_link(call->view, &object, &link) : -ENAMETOOLONG;
                if (r < 0)
                        return r;
                write_raw(&call->text, link.name.data, link.name.size);
                write_u8(&call->text, '\0');
                r = view_object(call->view, link.folder, &object);
        }
        if (r >= 0)
                ARRAY_APPEND(&call->parts, writer_bytes(&call->text));
        return r;
}
