#include "daemon/paths.h"

#include <errno.h>
#include <inttypes.h>

#include "common/inquiry.h"

#define DEPTH_MAX 2048

static bool find_link(struct view *view, struct object_id object, struct link *ret) {
        struct object_view viewed;
        struct record record;

        if (view_object(view, object, &viewed) < 0)
                return false;
        if (viewed.changed_here && overlay_find_link(view->overlay, object, ret) > 0)
                return true;
        if (view_next_record(view, &viewed, RECORD_LINK, 0, POSITION_LAST, &record) <= 0)
                return false;

        struct reader reader = reader_of(record.value);
        *ret = read_link(&reader);
        return !reader.failed;
}

char *path_of_object(struct view *view, struct object_id object) {
        CLEANUP(free) char *path = string_format("%s", "");
        struct link link;

        for (unsigned depth = 0; !object_equal(object, OBJECT_ROOT); depth++, object = link.folder) {
                CLEANUP(free) char *rest = TAKE(path);
                const char *separator = depth > 0 ? "/" : "";

                if (depth == DEPTH_MAX || !find_link(view, object, &link))
                        return string_format("(object %" PRIu64 ")%s%s", object.value, separator, rest);
                path = string_format("%.*s%s%s", (int) link.name.size, (const char *) link.name.data, separator, rest);
        }
        return TAKE(path);
}

static int names_object(struct view *view, const struct link *link, struct object_id object) {
        struct object_view folder;
        struct object_id child = OBJECT_NONE;

        int r = view_object(view, link->folder, &folder);
        if (r >= 0)
                r = view_find_child(view, &folder, link->name, false, &child);
        return r < 0 ? r : object_equal(child, object);
}

/* The committed name is tried first, because finding one that was given here searches all unsent work. */
int path_find_link(struct view *view, const struct object_view *object, struct link *ret) {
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

int path_find(struct view *view, struct object_id id, char **ret) {
        CLEANUP(free) char *path = string_format("%s", "");
        struct object_view object;
        struct link link = {};

        for (; !object_equal(id, OBJECT_ROOT); id = link.folder) {
                int r = view_object(view, id, &object);
                if (r >= 0)
                        r = path_find_link(view, &object, &link);
                if (r < 0)
                        return r;

                CLEANUP(free) char *rest = TAKE(path);
                path = string_format("%.*s%s%s", (int) link.name.size, (const char *) link.name.data, *rest ? "/" : "",
                                     rest);
                if (strlen(path) > PATH_SIZE_MAX)
                        return -ENAMETOOLONG;
        }
        *ret = TAKE(path);
        return 0;
}

int path_resolve(struct view *view, const char *path, struct object_view *ret) {
        struct bytes rest = bytes_of_string(path), name;
        struct object_view object;
        struct object_id child;

        int r = view_object(view, OBJECT_ROOT, &object);
        while (r >= 0 && path_next(&rest, &name)) {
                r = S_ISDIR(object.state.inode.mode) ? view_find_child(view, &object, name, false, &child) : -ENOTDIR;
                r = r > 0 ? view_object(view, child, &object) : r == 0 ? -ENOENT : r;
        }
        if (r >= 0)
                *ret = object;
        return r;
}
