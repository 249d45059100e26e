/* Writing into files. None of it needs the data or the map that it replaces, so none of it waits for the network. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/file_edits.h"

int call_write(struct call *call) {
        struct request *request = call->request;
        struct editor *editor = call->services->editor;
        struct object_view file;

        int r = call_file(call, request->node, &file);
        if (r < 0)
                return r;

        struct inode after = file.state.inode;
        uint64_t offset = request->write.append ? after.size : request->write.offset;
        request->reply.offset = offset;
        if (request->data.size > REQUEST_DATA_SIZE_MAX)
                return -EINVAL;
        if (!file_edit_fits(offset, request->data.size))
                return -EFBIG;
        if (request->data.size == 0)
                return 0;

        /* Once in each transaction. */
        call->met_splinters =
                !version_equal(after.data_version, VERSION_SELF) && call_finds_splinters(call, &file, offset);

        file_edit_range(call->view, &file, offset, offset + request->data.size, false, &after);
        if (request->write.drop_privileges)
                file_edit_drop_privileges(&after);
        after.mtime = editor_now(editor);

        editor_change_inode(editor, &file, &after);
        editor_write(editor, file.id, offset, request->data);
        return editor_finish(editor);
}

int call_allocate(struct call *call) {
        const struct request *request = call->request;
        struct editor *editor = call->services->editor;
        struct object_view file;

        int r = call_file(call, request->node, &file);
        if (r < 0)
                return r;
        if (request->range.length == 0)
                return -EINVAL;
        if (!file_edit_fits(request->range.offset, request->range.length))
                return -EFBIG;

        struct inode after = file.state.inode;
        uint64_t offset = request->range.offset, end = offset + request->range.length, hole_end = MIN(end, after.size);
        bool punches = request->allocate.zero && offset < hole_end;
        bool grows = !request->allocate.keep_size && end > after.size;
        if (!punches && !grows && !request->allocate.zero)
                return 0;

        if (punches)
                file_edit_range(call->view, &file, offset, hole_end, true, &after);
        if (grows)
                file_edit_size(call->view, &file, end, &after);
        after.mtime = editor_now(editor);

        editor_change_inode(editor, &file, &after);
        if (punches)
                file_edit_add_hole(editor, file.id, offset, hole_end);
        return editor_finish(editor);
}
