/* What stat() and readlink() show, and changing it. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/file_edits.h"

#define NANOSECONDS_PER_SECOND 1000000000

static void reply_with(struct call *call, const struct object_view *object, const struct inode *inode) {
        struct object_id former = object->state.former_id;
        call->request->reply.attributes = call_attributes(call, object_is_none(former) ? object->id : former, inode);
}

int call_get_attributes(struct call *call) {
        struct object_view object;

        int r = call_object(call, call->request->node, &object);
        if (r < 0)
                return r;
        reply_with(call, &object, &object.state.inode);
        return 0;
}

static int check_setting(const struct request *request, const struct inode *inode) {
        unsigned fields = request->set.fields;

        if ((fields & SET_SIZE) && !S_ISREG(inode->mode))
                return S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
        if ((fields & SET_SIZE) && request->set.size > FILE_SIZE_MAX)
                return -EFBIG;
        if (((fields & SET_ATIME) && request->set.atime.nanoseconds >= NANOSECONDS_PER_SECOND) ||
            ((fields & SET_MTIME) && request->set.mtime.nanoseconds >= NANOSECONDS_PER_SECOND))
                return -EINVAL;
        return 0;
}

static void set_times(const struct request *request, struct timestamp now, struct inode *after) {
        unsigned fields = request->set.fields;

        if (fields & (SET_ATIME | SET_ATIME_NOW))
                after->atime = fields & SET_ATIME_NOW ? now : request->set.atime;
        if (fields & (SET_MTIME | SET_MTIME_NOW | SET_SIZE))
                after->mtime = (fields & (SET_MTIME | SET_MTIME_NOW)) == SET_MTIME ? request->set.mtime : now;
}

int call_set_attributes(struct call *call) {
        const struct request *request = call->request;
        struct editor *editor = call->services->editor;
        unsigned fields = request->set.fields;
        struct object_view object;

        int r = call_object(call, request->node, &object);
        if (r >= 0)
                r = check_setting(request, &object.state.inode);
        if (r < 0)
                return r;

        struct inode after = object.state.inode;
        if (fields & SET_MODE)
                after.mode = (after.mode & S_IFMT) | (request->set.mode & ALLPERMS);
        if (fields & SET_DROP_PRIVILEGES)
                file_edit_drop_privileges(&after);
        if (fields & SET_UID)
                after.uid = call_stored_uid(call, request->set.uid);
        if (fields & SET_GID)
                after.gid = call_stored_gid(call, request->set.gid);
        set_times(request, editor_now(editor), &after);
        bool shrinks = (fields & SET_SIZE) && file_edit_size(call->view, &object, request->set.size, &after);

        editor_change_inode(editor, &object, &after);
        if (shrinks)
                file_edit_add_hole(editor, object.id, after.size, FILE_SIZE_MAX);
        reply_with(call, &object, &after);
        return editor_finish(editor);
}

int call_read_link(struct call *call) {
        struct object_view object;
        struct record target;

        int r = call_object(call, call->request->node, &object);
        if (r < 0)
                return r;
        if (!S_ISLNK(object.state.inode.mode))
                return -EINVAL;

        r = view_next_record(call->view, &object, RECORD_TARGET, 0, 0, &target);
        if (r <= 0)
                return r < 0 ? r : -EIO;
        ARRAY_APPEND(&call->parts, target.value);
        return 0;
}
