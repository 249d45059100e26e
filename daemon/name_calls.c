/* Making, removing and moving names. */
#include <errno.h>

#include "daemon/call.h"
#include "daemon/keeper.h"

#define EMPTY_FOLDER_LINKS 2
/* A walk towards the root ends here at the latest: unsent moves and another machine's can form a ring for a moment. */
#define ANCESTORS_CHECKED_MAX 4096

/* A name in a folder, and what it names. */
struct slot {
        struct object_view folder, child;
        struct bytes name;
        bool taken;
};

static bool is_folder(const struct object_view *object) {
        return S_ISDIR(object->state.inode.mode);
}

static bool holds_folder(const struct slot *slot) {
        return slot->taken && is_folder(&slot->child);
}

static struct object_id child_of(const struct slot *slot) {
        return slot->taken ? slot->child.id : OBJECT_NONE;
}

static int find_slot(struct call *call, struct node_id folder, struct bytes name, bool for_creation, struct slot *ret) {
        struct object_id child;

        int r = name_check(name);
        if (r >= 0)
                r = call_folder(call, folder, &ret->folder);
        if (r >= 0 && ret->folder.state.inode.links == 0)
                r = -ENOENT;
        if (r >= 0)
                r = view_find_child(call->view, &ret->folder, name, for_creation, &child);
        if (r < 0)
                return r;

        ret->name = name;
        ret->taken = r > 0;
        if (!ret->taken)
                return for_creation ? 0 : -ENOENT;
        return call_child(call, child, &ret->child);
}

static int find_free_slot(struct call *call, struct slot *ret) {
        int r = find_slot(call, call->request->node, call->request->name, true, ret);
        return r >= 0 && ret->taken ? -EEXIST : r;
}

static int check_empty(struct call *call, const struct object_view *folder) {
        struct entry entry;
        uint64_t position;

        int r = view_next_entry(call->view, folder, 0, &entry, &position);
        return r > 0 ? -ENOTEMPTY : r;
}

/* subfolders is how many more it holds now. Its count may lack some that another machine has just made. */
static void touch_folder(struct editor *editor, const struct object_view *folder, int subfolders) {
        struct inode after = folder->state.inode;

        after.links = (uint32_t) MAX((int64_t) after.links + subfolders, EMPTY_FOLDER_LINKS);
        after.mtime = editor_now(editor);
        editor_change_inode(editor, folder, &after);
}

static void set_entry(struct editor *editor, const struct slot *slot, struct object_id child) {
        editor_add(editor,
                   &(struct change){ CHANGE_ENTRY, slot->folder.id, .entry = { slot->name, child_of(slot), child } });
}

struct leaving {
        struct view *view;
        const struct slot *slot;
};

/* An entry that was seen to name the child is taken to do so still if no cache can tell. */
static bool may_still_name(void *context, const struct record_key *key) {
        const struct leaving *leaving = context;
        const struct slot *slot = leaving->slot;
        struct object_view folder;
        struct record record;

        if (object_equal(key->object, slot->folder.id) &&
            key->position == name_position(&leaving->view->keys, slot->name))
                return false;

        int r = view_object(leaving->view, key->object, &folder);
        if (r >= 0)
                r = view_next_record(leaving->view, &folder, RECORD_ENTRY, key->position, key->position, &record);
        if (r <= 0)
                return r == -EAGAIN;

        struct reader reader = reader_of(record.value);
        return object_equal(read_entry(&reader).child, slot->child.id);
}

/* While this machine's own count of links is unsent, it lacks the names that other machines add. */
static bool has_other_name(struct call *call, const struct slot *slot) {
        struct record record;

        if (!(slot->child.state.own & ASPECT_LINKS))
                return false;
        if (nodes_any_name(call->services->nodes, slot->child.id, may_still_name,
                           &(struct leaving){ call->view, slot }))
                return true;
        for (uint64_t position = 0;
             view_next_record(call->view, &slot->child, RECORD_LINK, position, POSITION_LAST - 1, &record) > 0;
             position = record.key.position + 1) {
                struct reader reader = reader_of(record.value);
                struct link link = read_link(&reader);
                struct object_view folder;
                struct object_id named;

                if (!(object_equal(link.folder, slot->folder.id) && bytes_equal(link.name, slot->name)) &&
                    view_object(call->view, link.folder, &folder) >= 0 &&
                    view_find_child(call->view, &folder, link.name, false, &named) > 0 &&
                    object_equal(named, slot->child.id))
                        return true;
        }
        return false;
}

static void drop_link(struct call *call, const struct slot *slot) {
        struct inode after = slot->child.state.inode;

        if (holds_folder(slot))
                after.links = 0;
        else
                after.links = after.links > 1 ? after.links - 1 : has_other_name(call, slot);
        editor_change_inode(call->services->editor, &slot->child, &after);
}

static void move_into(struct editor *editor, const struct object_view *object, const struct object_view *folder) {
        struct inode after = object->state.inode;

        if (is_folder(object))
                after.parent = folder->id;
        editor_change_inode(editor, object, &after);
}

static int finish_with_entry(struct call *call, struct object_id id, const struct inode *inode) {
        int r = editor_finish(call->services->editor);
        if (r < 0)
                return r;
        call->request->reply.node = nodes_reference(call->services->nodes, id);
        call->request->reply.attributes = call_attributes(call, id, inode);
        return 0;
}

static int describe_new_object(struct call *call, const struct object_view *folder, struct inode *ret) {
        const struct request *request = call->request;
        struct timestamp now = editor_now(call->services->editor);
        const struct inode *parent = &folder->state.inode;
        bool inherits_group = parent->mode & S_ISGID;

        *ret = (struct inode){
                .mode = request->create.mode & (S_IFMT | ALLPERMS),
                .uid = call_stored_uid(call, request->create.uid),
                .gid = inherits_group ? parent->gid : call_stored_gid(call, request->create.gid),
                .links = 1,
                .atime = now,
                .mtime = now,
        };
        switch (ret->mode & S_IFMT) {
        case S_IFDIR:
                ret->links = EMPTY_FOLDER_LINKS;
                ret->parent = folder->id;
                ret->mode |= inherits_group ? S_ISGID : 0;
                return 0;
        case S_IFLNK:
                ret->size = request->data.size;
                return target_check(request->data);
        case S_IFCHR:
        case S_IFBLK:
                ret->device = request->create.device;
                return 0;
        case S_IFREG:
        case S_IFIFO:
        case S_IFSOCK:
                return 0;
        default:
                return -EINVAL;
        }
}

int call_create(struct call *call) {
        struct editor *editor = call->services->editor;
        struct inode inode;
        struct slot slot;

        int r = find_free_slot(call, &slot);
        if (r >= 0)
                r = describe_new_object(call, &slot.folder, &inode);
        if (r < 0)
                return r;

        struct object_id id = editor_new_id(editor);
        editor_create(editor, id, &inode);
        if (S_ISLNK(inode.mode))
                editor_add(editor, &(struct change){ CHANGE_TARGET, id, .target = call->request->data });
        touch_folder(editor, &slot.folder, S_ISDIR(inode.mode));
        set_entry(editor, &slot, id);
        return finish_with_entry(call, id, &inode);
}

int call_link(struct call *call) {
        struct editor *editor = call->services->editor;
        struct object_view target;
        struct slot slot;

        int r = find_free_slot(call, &slot);
        if (r >= 0)
                r = call_object(call, call->request->link.target, &target);
        if (r < 0)
                return r;

        struct inode after = target.state.inode;
        if (is_folder(&target))
                return -EPERM;
        if (after.links == 0)
                return -ENOENT;
        if (after.links++ >= LINK_COUNT_MAX)
                return -EMLINK;

        editor_change_inode(editor, &target, &after);
        touch_folder(editor, &slot.folder, 0);
        set_entry(editor, &slot, target.id);
        return finish_with_entry(call, target.id, &after);
}

/* Whether the object in a slot can give way to a folder, or to something else. */
static int check_removable(struct call *call, const struct slot *slot, bool for_folder) {
        if (holds_folder(slot) != for_folder)
                return for_folder ? -ENOTDIR : -EISDIR;
        return for_folder ? check_empty(call, &slot->child) : 0;
}

int call_remove(struct call *call) {
        const struct request *request = call->request;
        struct editor *editor = call->services->editor;
        struct slot slot;

        int r = find_slot(call, request->node, request->name, false, &slot);
        if (r >= 0)
                r = check_removable(call, &slot, request->kind == REQUEST_REMOVE_FOLDER);
        if (r < 0)
                return r;

        drop_link(call, &slot);
        touch_folder(editor, &slot.folder, -holds_folder(&slot));
        set_entry(editor, &slot, OBJECT_NONE);
        return editor_finish(editor);
}

/* -EINVAL if what is in from would end up inside itself. */
static int check_no_cycle(struct call *call, const struct slot *from, const struct slot *to) {
        struct object_view above = to->folder;

        if (!holds_folder(from) || object_equal(from->folder.id, above.id))
                return 0;
        for (unsigned i = 0; i < ANCESTORS_CHECKED_MAX && !object_equal(above.id, OBJECT_ROOT); i++) {
                if (object_equal(above.id, from->child.id))
                        return -EINVAL;
                /* The server has the last word on cycles, so an ancestor that is not at hand is worth no wait. */
                if (object_is_none(above.state.inode.parent) ||
                    view_object(call->view, above.state.inode.parent, &above) < 0)
                        break;
        }
        return 0;
}

static int check_rename(struct call *call, const struct slot *from, const struct slot *to) {
        int r = check_no_cycle(call, from, to);
        if (r < 0 || !to->taken)
                return r;
        if (call->request->rename.mode == RENAME_MODE_EXCHANGE)
                return check_no_cycle(call, to, from);
        return check_removable(call, to, holds_folder(from));
}

int call_rename(struct call *call) {
        const struct request *request = call->request;
        struct editor *editor = call->services->editor;
        bool exchange = request->rename.mode == RENAME_MODE_EXCHANGE;
        struct slot from, to;

        int r = find_slot(call, request->node, request->name, false, &from);
        if (r >= 0)
                r = find_slot(call, request->rename.folder, request->rename.name, !exchange, &to);
        if (r < 0)
                return r;
        if (to.taken && request->rename.mode == RENAME_MODE_KEEP)
                return -EEXIST;
        if (object_equal(child_of(&from), child_of(&to)))
                return 0;
        r = check_rename(call, &from, &to);
        if (r < 0)
                return r;

        move_into(editor, &from.child, &to.folder);
        if (exchange)
                move_into(editor, &to.child, &from.folder);
        else if (to.taken)
                drop_link(call, &to);

        int gained_by_source = (exchange && holds_folder(&to)) - holds_folder(&from);
        int gained_by_target = holds_folder(&from) - holds_folder(&to);
        if (object_equal(from.folder.id, to.folder.id)) {
                touch_folder(editor, &from.folder, gained_by_source + gained_by_target);
        } else {
                touch_folder(editor, &from.folder, gained_by_source);
                touch_folder(editor, &to.folder, gained_by_target);
        }
        set_entry(editor, &from, exchange ? to.child.id : OBJECT_NONE);
        set_entry(editor, &to, from.child.id);
        keeper_note_rename(call->services->keeper);
        return editor_finish(editor);
}
