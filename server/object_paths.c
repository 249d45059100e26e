#include "server/object_paths.h"

#include "server/former_names.h"
#include "server/records.h"

#define ELLIPSIS "..."

/* The name that it lost next is the one that it had. */
static bool find_name(struct rows *rows, struct object_id object, uint64_t commit, struct place *ret) {
        struct row_scan losses = former_names_of(rows, object, commit + 1);
        struct row_scan links = records_of_kind(rows, object, RECORD_LINK, 0);
        struct former_name former;
        struct record record;

        if (former_names_next(rows, &losses, &former)) {
                *ret = former.place;
                return true;
        }
        if (!records_next(rows, &links, &record))
                return false;

        struct link link = record_link(record.value);
        *ret = place_of(link.folder, link.name);
        return true;
}

static void prepend(struct path *path, struct bytes name) {
        if (path->size > 0)
                path->buffer[PATH_SIZE_MAX - ++path->size] = '/';
        path->size += name.size;
        memcpy(path->buffer + PATH_SIZE_MAX - path->size, name.data, name.size);
}

void path_of_place(struct rows *rows, const struct place *place, uint64_t commit, struct path *ret) {
        struct place next = *place;

        ret->size = 0;
        prepend(ret, place_name(&next));
        while (!object_equal(next.folder, OBJECT_ROOT)) {
                bool known = find_name(rows, next.folder, commit, &next);
                size_t reserve = object_equal(next.folder, OBJECT_ROOT) ? 0 : strlen(ELLIPSIS "/");

                if (!known || ret->size + 1 + next.name_size + reserve > PATH_SIZE_MAX) {
                        prepend(ret, bytes_of_string(ELLIPSIS));
                        return;
                }
                prepend(ret, place_name(&next));
        }
}

bool place_of_path(struct rows *rows, const struct volume_keys *keys, struct bytes path, struct place *ret) {
        struct bytes name;

        *ret = (struct place){ OBJECT_ROOT };
        while (path_next(&path, &name)) {
                struct object_id folder = ret->name_size > 0 ? records_find_child(rows, keys, ret) : OBJECT_ROOT;

                if (object_is_none(folder))
                        return false;
                *ret = place_of(folder, name);
        }
        return true;
}
