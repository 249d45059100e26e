#include "tests/sim/model.h"

#include <errno.h>

#include "tests/support/test.h"

struct place {
        struct model_object *folder, *child;
        struct bytes name;
};

static struct model_object *object_new(struct model *model, mode_t mode) {
        struct model_object *object = NEW(struct model_object);

        object->mode = mode;
        object->links = S_ISDIR(mode);
        object->uid = object->gid = ID_OF_OWNER;
        ARRAY_APPEND(&model->objects, object);
        return object;
}

struct model *model_new(mode_t root_mode) {
        struct model *model = NEW(struct model);

        model->root = object_new(model, root_mode);
        model->root->parent = model->root;
        model->root->links = 2;
        return model;
}

static void xattr_release(struct model_xattr *xattr) {
        free(xattr->name);
        payload_unref(xattr->value);
}

void model_free(struct model *model) {
        ARRAY_FOREACH (each, &model->objects) {
                struct model_object *object = *each;

                ARRAY_FOREACH (entry, &object->entries)
                        free(entry->name);
                ARRAY_FOREACH (xattr, &object->xattrs)
                        xattr_release(xattr);
                free(object->entries.items);
                free(object->xattrs.items);
                sparse_clear(&object->content);
                free(object);
        }
        free(model->objects.items);
        free(model);
}

static char *string_of(struct bytes name) {
        return string_format("%.*s", (int) name.size, (const char *) name.data);
}

static struct model_entry *find_entry(const struct model_object *folder, struct bytes name) {
        for (size_t i = 0; i < folder->entries.count; i++)
                if (bytes_equal(bytes_of_string(folder->entries.items[i].name), name))
                        return &folder->entries.items[i];
        return NULL;
}

struct model_object *model_child(const struct model_object *folder, struct bytes name) {
        const struct model_entry *entry = find_entry(folder, name);

        return entry ? entry->object : NULL;
}

struct model_xattr *model_xattr(const struct model_object *object, struct bytes name) {
        for (size_t i = 0; i < object->xattrs.count; i++)
                if (bytes_equal(bytes_of_string(object->xattrs.items[i].name), name))
                        return &object->xattrs.items[i];
        return NULL;
}

static int walk(struct model *model, const char *path, struct place *ret) {
        struct place place = { .child = model->root };

        while (*path) {
                struct bytes name = bytes_of(path, strcspn(path, "/"));

                if (!place.child)
                        return -ENOENT;
                if (!S_ISDIR(place.child->mode))
                        return -ENOTDIR;
                if (name.size > NAME_SIZE_MAX)
                        return -ENAMETOOLONG;
                place = (struct place){ place.child, model_child(place.child, name), name };
                path += name.size + (path[name.size] == '/');
        }
        *ret = place;
        return 0;
}

static int walk_to_present(struct model *model, const char *path, struct place *ret) {
        int r = walk(model, path, ret);

        return r == 0 && !ret->child ? -ENOENT : r;
}

static int walk_to_absent(struct model *model, const char *path, struct place *ret) {
        int r = walk(model, path, ret);

        return r == 0 && ret->child ? -EEXIST : r;
}

int model_open(struct model *model, const char *path, struct model_object **ret) {
        struct place place;

        int r = walk_to_present(model, path, &place);
        if (r == 0)
                *ret = place.child;
        return r;
}

static void set_mtime(struct model_object *object, struct period time) {
        object->mtime = time;
        object->mtime_known = true;
}

static void set_atime(struct model_object *object, struct period time) {
        object->atime = time;
        object->atime_known = true;
}

static void attach(const struct place *place, struct model_object *object, const struct caller *caller) {
        ARRAY_APPEND(&place->folder->entries, (struct model_entry){ string_of(place->name), object });
        object->links++;
        object->parent = place->folder;
        place->folder->links += S_ISDIR(object->mode);
        set_mtime(place->folder, caller->now);
}

static void detach(const struct place *place, const struct caller *caller) {
        struct model_entry *entry = find_entry(place->folder, place->name);

        free(entry->name);
        *entry = place->folder->entries.items[--place->folder->entries.count];
        place->child->links--;
        place->folder->links -= S_ISDIR(place->child->mode);
        set_mtime(place->folder, caller->now);
}

static uint32_t stored_id(const struct caller *caller, uint32_t id) {
        return id == caller->user ? ID_OF_OWNER : id;
}

int model_create(struct model *model, const struct caller *caller, const char *path, const struct request *request) {
        struct place place;

        int r = walk_to_absent(model, path, &place);
        if (r < 0)
                return r;

        struct model_object *object = object_new(model, request->create.mode);

        object->device = request->create.device;
        object->uid = stored_id(caller, request->create.uid);
        object->gid = stored_id(caller, request->create.gid);
        if (place.folder->mode & S_ISGID) {
                object->gid = place.folder->gid;
                object->mode |= S_ISDIR(object->mode) ? S_ISGID : 0;
        }
        object->size = request->data.size;
        sparse_write(&object->content, 0, request->data);
        set_atime(object, caller->now);
        set_mtime(object, caller->now);
        attach(&place, object, caller);
        return 0;
}

int model_link(struct model *model, const struct caller *caller, const char *from, const char *to) {
        struct place source, place;

        int r = walk_to_present(model, from, &source);
        if (r < 0)
                return r;
        r = walk_to_absent(model, to, &place);
        if (r < 0)
                return r;
        if (S_ISDIR(source.child->mode))
                return -EPERM;

        attach(&place, source.child, caller);
        return 0;
}

static int remove_at(const struct place *place, const struct caller *caller, bool folder) {
        if (S_ISDIR(place->child->mode) != folder)
                return folder ? -ENOTDIR : -EISDIR;
        if (!place->folder)
                return -EBUSY;
        if (place->child->entries.count > 0)
                return -ENOTEMPTY;

        detach(place, caller);
        if (folder)
                place->child->links = 0;
        return 0;
}

int model_unlink(struct model *model, const struct caller *caller, const char *path) {
        struct place place;

        int r = walk_to_present(model, path, &place);
        return r < 0 ? r : remove_at(&place, caller, false);
}

int model_remove_folder(struct model *model, const struct caller *caller, const char *path) {
        struct place place;

        int r = walk_to_present(model, path, &place);
        return r < 0 ? r : remove_at(&place, caller, true);
}

static bool is_within(const struct model_object *folder, const struct model_object *ancestor) {
        while (folder != ancestor && folder != folder->parent)
                folder = folder->parent;
        return folder == ancestor;
}

int model_rename(struct model *model, const struct caller *caller, const char *from, const char *to,
                 enum rename_mode mode) {
        bool exchange = mode == RENAME_MODE_EXCHANGE;
        struct place source, target;

        int r = walk_to_present(model, from, &source);
        if (r < 0)
                return r;
        r = walk(model, to, &target);
        if (r < 0)
                return r;

        if (target.child ? mode == RENAME_MODE_KEEP : exchange)
                return exchange ? -ENOENT : -EEXIST;
        if (!source.folder || !target.folder)
                return -EBUSY;
        if (is_within(target.folder, source.child))
                return -EINVAL;
        if (is_within(source.folder, target.child))
                return exchange ? -EINVAL : -ENOTEMPTY;
        if (source.child == target.child)
                return 0;

        if (exchange) {
                detach(&target, caller);
                detach(&source, caller);
                attach(&source, target.child, caller);
        } else {
                r = target.child ? remove_at(&target, caller, S_ISDIR(source.child->mode)) : 0;
                if (r < 0)
                        return r;
                detach(&source, caller);
        }
        attach(&target, source.child, caller);
        return 0;
}

static void drop_privileges(struct model_object *object) {
        if (!S_ISDIR(object->mode))
                object->mode &= ~(mode_t) (S_ISUID | (object->mode & S_IXGRP ? S_ISGID : 0));
}

static int write_data(struct model_object *file, const struct caller *caller, const struct request *request) {
        uint64_t offset = request->write.append ? file->size : request->write.offset;

        if (offset + request->data.size > FILE_SIZE_MAX)
                return -EFBIG;

        sparse_write(&file->content, offset, request->data);
        file->size = MAX(file->size, offset + request->data.size);
        set_mtime(file, caller->now);
        if (request->write.drop_privileges)
                drop_privileges(file);
        return 0;
}

static int allocate(struct model_object *file, const struct request *request) {
        uint64_t end = request->range.offset + request->range.length;

        if (request->allocate.zero)
                sparse_zero(&file->content, request->range.offset, end);
        if (!request->allocate.keep_size)
                file->size = MAX(file->size, end);
        /* Local file systems differ on whether an allocation that changes no byte counts as a modification. */
        file->mtime_known = false;
        return 0;
}

static int set_attributes(struct model_object *object, const struct caller *caller, const struct request *request) {
        unsigned fields = request->set.fields;

        if ((fields & SET_SIZE) && request->set.size > FILE_SIZE_MAX)
                return -EFBIG;

        if (fields & SET_MODE)
                object->mode = (object->mode & S_IFMT) | (request->set.mode & ALLPERMS);
        if (fields & SET_UID)
                object->uid = stored_id(caller, request->set.uid);
        if (fields & SET_GID)
                object->gid = stored_id(caller, request->set.gid);
        if (fields & SET_SIZE) {
                object->size = request->set.size;
                sparse_zero(&object->content, object->size, UINT64_MAX);
        }
        if (fields & (SET_SIZE | SET_MTIME_NOW))
                set_mtime(object, caller->now);
        if (fields & SET_MTIME)
                set_mtime(object, (struct period){ request->set.mtime, request->set.mtime });
        if (fields & SET_ATIME_NOW)
                set_atime(object, caller->now);
        if (fields & SET_ATIME)
                set_atime(object, (struct period){ request->set.atime, request->set.atime });
        if (fields & SET_DROP_PRIVILEGES)
                drop_privileges(object);
        return 0;
}

static int change_xattr(struct model_object *object, const struct request *request) {
        struct model_xattr *xattr = model_xattr(object, request->name);
        bool remove = request->kind == REQUEST_REMOVE_XATTR;

        if (!xattr && (remove || request->xattr.mode == XATTR_MODE_REPLACE))
                return -ENODATA;
        if (xattr && !remove && request->xattr.mode == XATTR_MODE_CREATE)
                return -EEXIST;

        if (xattr) {
                xattr_release(xattr);
                *xattr = object->xattrs.items[--object->xattrs.count];
        }
        if (!remove)
                ARRAY_APPEND(&object->xattrs,
                             (struct model_xattr){ string_of(request->name), payload_copy(request->data) });
        return 0;
}

int model_change(struct model_object *object, const struct caller *caller, const struct request *request) {
        switch (request->kind) {
        case REQUEST_WRITE:
                return write_data(object, caller, request);
        case REQUEST_ALLOCATE:
                return allocate(object, request);
        case REQUEST_SET_ATTRIBUTES:
                return set_attributes(object, caller, request);
        case REQUEST_SET_XATTR:
        case REQUEST_REMOVE_XATTR:
                return change_xattr(object, request);
        default:
                FAIL("a request of kind %d changes no object", request->kind);
        }
}

int model_copy(const struct model_object *source, struct model_object *target, const struct caller *caller,
               const struct request *request) {
        uint64_t from = request->range.offset, to = request->copy.offset;
        uint64_t length = MIN(request->range.length, source->size - MIN(from, source->size));

        if (length == 0)
                return request->reply.length == 0 ? 0 : -ERANGE;
        if (to + length > FILE_SIZE_MAX)
                return -EFBIG;
        if (source == target && to < from + length && from < to + length)
                return -EINVAL;
        if (request->reply.length == 0 || request->reply.length > length)
                return -ERANGE;

        CLEANUP(payload_unref) struct payload *data = payload_new(request->reply.length);

        sparse_read(&source->content, from, payload_data(data), request->reply.length);
        return write_data(target, caller, &(struct request){ .data = payload_bytes(data), .write.offset = to });
}
