/* A path that leads to a node. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/paths.h"

#define DEPTH_MAX 2048

int call_locate(struct call *call) {
        struct object_view object;
        struct link link = { 0 };

        int r = call_get_attributes(call);
        if (r >= 0)
                r = call_object(call, call->request->node, &object);
        if (r >= 0 && object.state.inode.links == 0)
                return -ENOENT;

        for (unsigned depth = 0; r >= 0 && !object_equal(object.id, OBJECT_ROOT); depth++) {
                r = depth < DEPTH_MAX ? path_find_link(call->view, &object, &link) : -ENAMETOOLONG;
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
