#include "daemon/editor.h"

#include <errno.h>

#include "common/log.h"

/* Ids leave the top bit clear, for programs that take st_ino to be signed. The start leaves room to count upwards. */
#define ID_START_MASK (((uint64_t) 1 << 62) - 1)
#define ID_START_MIN ((uint64_t) 1 << 32)

struct editor {
        struct loop *loop;
        struct view *view;
        struct nodes *nodes;
        struct orphans *orphans;
        void (*edited)(void *context);
        void *context;
        struct object_id next_id;
        int last_error; /* that was logged */

        /* The edit under way. */
        struct timestamp now;
        struct writer changes;
        struct bytes data;
        struct object_id unlinked; /* its one object, if that has no name and so concerns no other machine */
        bool shared;               /* one of its objects has several nodes */
};

struct editor *editor_new(struct loop *loop, struct view *view, struct nodes *nodes, struct orphans *orphans,
                          void (*edited)(void *context), void *context) {
        struct editor *editor = NEW(struct editor);
        *editor = (struct editor){ loop, view, nodes, orphans, edited, context };
        editor->next_id.value = (loop_random_u64(loop) & ID_START_MASK) + ID_START_MIN;
        return editor;
}

void editor_free(struct editor *editor) {
        writer_release(&editor->changes);
        free(editor);
}

/* Why the journal's own files failed would mislead the caller: "no such file" is not about the file that it named. */
static int for_caller(struct editor *editor, int error) {
        if (error >= 0 || error == -ENOSPC || error == -EDQUOT)
                return error;
        if (error != editor->last_error)
                (void) log_error(error, "cannot write to the journal in the home, so changes are refused");
        editor->last_error = error;
        return -EIO;
}

int editor_begin(struct editor *editor) {
        editor->now = loop_wall_time(editor->loop);
        editor->changes.size = 0;
        editor->data = (struct bytes){ 0 };
        editor->unlinked = OBJECT_NONE;
        editor->shared = false;

        int r = overlay_check_room(editor->view->overlay);
        return for_caller(editor, r < 0 ? r : journal_prepare(editor->view->journal));
}

struct timestamp editor_now(const struct editor *editor) {
        return editor->now;
}

struct object_id editor_new_id(struct editor *editor) {
        return (struct object_id){ editor->next_id.value++ };
}

void editor_add(struct editor *editor, const struct change *change) {
        write_change(&editor->changes, change);
}

void editor_create(struct editor *editor, struct object_id id, struct inode *after) {
        after->ctime = editor->now;
        after->data_version = after->meta_version = VERSION_SELF;
        editor_add(editor, &(struct change){ CHANGE_INODE, id, .inode = { .created = true, .after = *after } });
}

static void add_inode(struct editor *editor, const struct object_view *before, const struct inode *after) {
        if (before->state.unlinked)
                editor->unlinked = before->id;
        editor->shared |= nodes_count(editor->nodes, before->id) > 1;
        editor_add(editor,
                   &(struct change){ CHANGE_INODE, before->id, .inode = { false, before->state.inode, *after } });
}

void editor_change_inode(struct editor *editor, const struct object_view *before, struct inode *after) {
        after->ctime = editor->now;
        after->meta_version = VERSION_SELF;
        add_inode(editor, before, after);
}

void editor_keep_inode(struct editor *editor, const struct object_view *object) {
        add_inode(editor, object, &object->state.inode);
}

void editor_carry(struct editor *editor, struct bytes data) {
        editor->data = data;
}

/* An extent for each record of the journal that the bytes fall into. */
void editor_place(struct editor *editor, struct object_id file, uint64_t offset, size_t start, size_t length) {
        for (size_t at = start, end = start + length, part; at < end; at += part) {
                size_t record = at - at % JOURNAL_DATA_SIZE_MAX;
                size_t record_size = MIN(editor->data.size - record, JOURNAL_DATA_SIZE_MAX);

                part = MIN(end, record + record_size) - at;
                struct extent extent = {
                        offset + (at - start),  part,
                        EXTENT_JOURNAL,         (uint32_t) (at - record),
                        (uint32_t) record_size, .journal = journal_data_position(editor->view->journal, record)
                };
                editor_add(editor, &(struct change){ CHANGE_EXTENT, file, .extent = extent });
        }
}

void editor_write(struct editor *editor, struct object_id file, uint64_t offset, struct bytes data) {
        editor_carry(editor, data);
        editor_place(editor, file, offset, 0, data.size);
}

static int finish_unlinked(struct editor *editor) {
        struct view *view = editor->view;
        uint64_t segment = journal_data_position(view->journal, 0).segment;

        int r = editor->data.size > 0 ? orphans_keep_segment(editor->orphans, editor->unlinked, segment) : 0;
        if (r >= 0)
                r = journal_append(view->journal, (struct bytes){ 0 }, editor->data);
        return r < 0 ? r : overlay_apply(view->overlay, SEQUENCE_NONE, writer_bytes(&editor->changes));
}

/* Of the changed objects that have at least so many nodes. */
static void notify_nodes(const struct editor *editor, size_t least) {
        for (struct reader reader = reader_of(writer_bytes(&editor->changes)); reader_more(&reader);) {
                struct change change = read_change(&reader);
                if (nodes_count(editor->nodes, change.object) < least)
                        continue;
                if (change.kind == CHANGE_INODE)
                        nodes_notify(editor->nodes, change.object, true);
                else if (change.kind == CHANGE_ENTRY)
                        nodes_notify_entry(editor->nodes, change.object, change.entry.name);
        }
}

int editor_finish(struct editor *editor) {
        struct journal *journal = editor->view->journal;

        int r = object_is_none(editor->unlinked) ? journal_append(journal, writer_bytes(&editor->changes), editor->data)
                                                 : finish_unlinked(editor);
        /* The journal may have the change all the same, and a rebuilt overlay then shows it. */
        if (r < 0 && overlay_failure(editor->view->overlay) < 0)
                notify_nodes(editor, 1);
        if (r < 0)
                return for_caller(editor, r);
        /* The caller keeps its own caches right only for the node through which it made the change. */
        if (editor->shared)
                notify_nodes(editor, 2);

        /* So that a full transaction leaves at once. A failure is met again by the next edit. */
        (void) journal_prepare(journal);
        editor->edited(editor->context);
        return 0;
}
