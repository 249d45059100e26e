/* Extended attributes. */
#include <errno.h>
#include <linux/limits.h>

#include "daemon/call.h"

/* 1 and the attribute that the request names, or 0. */
static int find_xattr(struct call *call, struct object_view *ret_object, struct xattr *ret) {
        const struct request *request = call->request;
        struct record record;

        int r = xattr_name_check(request->name);
        if (r >= 0)
                r = call_object(call, request->node, ret_object);
        if (r >= 0)
                r = view_find_name(call->view, ret_object, RECORD_XATTR, request->name,
                                   request->kind == REQUEST_SET_XATTR, &record);
        if (r <= 0)
                return r;

        struct reader reader = reader_of(record.value);
        *ret = read_xattr(&reader);
        return reader.failed ? -EIO : 1;
}

static int list_names(struct call *call, const struct object_view *object) {
        struct record record;
        int r;

        for (uint64_t position = NAME_POSITION_FIRST;
             (r = view_next_record(call->view, object, RECORD_XATTR, position, NAME_POSITION_LAST, &record)) > 0;
             position = record.key.position + 1) {
                struct reader reader = reader_of(record.value);
                struct bytes name = read_xattr(&reader).name;
                write_raw(&call->text, name.data, name.size);
                write_u8(&call->text, 0);
        }
        return r;
}

static int change_xattr(struct call *call, const struct object_view *object, const struct xattr_change *change) {
        struct editor *editor = call->services->editor;
        struct inode after = object->state.inode;

        editor_change_inode(editor, object, &after);
        editor_add(editor, &(struct change){ CHANGE_XATTR, object->id, .xattr = *change });
        return editor_finish(editor);
}

int call_get_xattr(struct call *call) {
        struct object_view object;
        struct xattr xattr;

        int r = find_xattr(call, &object, &xattr);
        if (r <= 0)
                return r < 0 ? r : -ENODATA;
        ARRAY_APPEND(&call->parts, xattr.value);
        return 0;
}

int call_list_xattrs(struct call *call) {
        struct object_view object;

        int r = call_object(call, call->request->node, &object);
        if (r >= 0)
                r = list_names(call, &object);
        if (r >= 0 && call->text.size > 0)
                ARRAY_APPEND(&call->parts, writer_bytes(&call->text));
        return r;
}

int call_set_xattr(struct call *call) {
        const struct request *request = call->request;
        struct object_view object;
        struct xattr old;

        if (request->data.size > XATTR_VALUE_SIZE_MAX)
                return -E2BIG;
        int found = find_xattr(call, &object, &old);
        if (found < 0)
                return found;
        if (request->xattr.mode == (found ? XATTR_MODE_CREATE : XATTR_MODE_REPLACE))
                return found ? -EEXIST : -ENODATA;

        /* The kernel cannot list more names than this. */
        int r = found ? 0 : list_names(call, &object);
        if (r < 0)
                return r;
        if (call->text.size + request->name.size >= XATTR_LIST_MAX)
                return -EXFULL;
        return change_xattr(call, &object, &(struct xattr_change){ .xattr = { request->name, request->data } });
}

int call_remove_xattr(struct call *call) {
        struct object_view object;
        struct xattr old;

        int r = find_xattr(call, &object, &old);
        if (r <= 0)
                return r < 0 ? r : -ENODATA;
        return change_xattr(call, &object, &(struct xattr_change){ .removed = true, .xattr = { call->request->name } });
}
