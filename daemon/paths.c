#include "daemon/paths.h"

#include <inttypes.h>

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
