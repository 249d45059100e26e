#include "daemon/holdings.h"

#include "devices/cache.h"

static bool is_local(const struct attachment *cache) {
        return cache == &cache->set->slots[SLOT_LOCAL];
}

bool holdings_have_records(const struct attachment *cache, const struct walk_visit *visit) {
        const struct inode *inode = &visit->object.state.inode;
        struct object_id id = visit->object.state.base;
        struct device *device = cache->device;
        struct record held;

        if (visit->object.changed_here && (!is_local(cache) || object_is_none(id)))
                return is_local(cache);
        if (device->operations->find_record(device, &(struct record_key){ id, RECORD_INODE }, 0, &held) <= 0)
                return false;
        if (!visit->object.changed_here &&
            !version_equal(read_inode(&(struct reader){ .rest = held.value }).meta_version, inode->meta_version))
                return false;

        if (S_ISDIR(inode->mode))
                return (visit->reach != REACH_LISTING && visit->reach != REACH_TREE) ||
                       cache_covers(device, &(struct record_key){ id, RECORD_ENTRY, NAME_POSITION_FIRST },
                                    NAME_POSITION_LAST);
        if (visit->reach < REACH_CONTENT)
                return true;
        if (S_ISLNK(inode->mode))
                return cache_covers(device, &(struct record_key){ id, RECORD_TARGET }, 0);
        return inode->size == 0 || cache_covers(device, &(struct record_key){ id, RECORD_EXTENT }, inode->size - 1);
}

bool holdings_have_path(struct view *view, const struct attachment *cache, const char *path) {
        struct bytes rest = bytes_of_string(path), name;
        struct object_id id = OBJECT_ROOT;
        struct object_view folder;
        struct overlay_record own;
        struct record held;

        while (path_next(&rest, &name)) {
                struct record_key key = { id, RECORD_ENTRY, name_position(&view->keys, name) };

                if (view_object(view, id, &folder) < 0 || view_find_child(view, &folder, name, false, &id) <= 0)
                        return false;
                if (is_local(cache) && overlay_next_record(view->overlay, &key, key.position, &own) > 0)
                        continue;
                if (cache->device->operations->find_record(cache->device, &key, key.position, &held) <= 0 ||
                    !object_equal(read_entry(&(struct reader){ .rest = held.value }).child, id))
                        return false;
        }
        return true;
}
