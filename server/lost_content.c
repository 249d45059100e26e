#include "server/lost_content.h"

#include <inttypes.h>
#include <stdio.h>

#include "server/records.h"

struct place recovered_place(struct object_id id) {
        char name[sizeof("recovered-18446744073709551615")];

        snprintf(name, sizeof(name), "recovered-%" PRIu64, id.value);
        return place_of(OBJECT_ROOT, bytes_of_string(name));
}

struct draft_object *lost_object_create(struct draft *draft, struct object_id id, const struct inode *inode,
                                        const struct place *last_name) {
        struct draft_object *object = draft_create(draft, id, inode);
        struct file_map map = file_map_of(draft, object);

        object->inode.data_version = inode->data_version;
        object->last_name = *last_name;
        if (is_folder(object))
                object->inode.parent = last_name->folder;
        if (S_ISREG(inode->mode))
                lost_content_reset(&map, inode->size);
        object->inode.allocated = map.allocated;
        return object;
}

void lost_content_reset(struct file_map *map, uint64_t size) {
        file_map_write(map, &(struct extent){ 0, FILE_SIZE_MAX, EXTENT_HOLE });
        if (size > 0)
                file_map_write(map, &(struct extent){ 0, size, EXTENT_LOST });
}

static bool fill_extent(struct file_map *map, const struct extent *extent) {
        struct extent old;
        bool filled = false;

        for (uint64_t next = extent->offset; next < extent_end(extent); next = extent_end(&old)) {
                if (!records_find_extent(map->rows, map->file, next, &old))
                        break;

                struct extent part = extent_clip(extent, old.offset, extent_end(&old));
                if (old.source == EXTENT_LOST && part.length > 0) {
                        file_map_write(map, &part);
                        filled = true;
                }
        }
        return filled;
}

bool lost_content_fill(struct file_map *map, struct bytes changes) {
        bool filled = false;

        for (struct reader rest = reader_of(changes); reader_more(&rest);) {
                struct extent extent = read_change(&rest).extent;

                if (extent.source != EXTENT_LOST)
                        filled |= fill_extent(map, &extent);
        }
        return filled;
}

struct wholeness lost_content_survey(struct rows *rows, struct object_id file, uint64_t size) {
        struct row_scan scan = records_of_kind(rows, file, RECORD_EXTENT, 0);
        struct record record;

        while (records_next(rows, &scan, &record)) {
                struct extent extent = record_extent(record.value);

                if (extent.source == EXTENT_LOST)
                        return (struct wholeness){ .all_lost = extent.length == size };
        }
        return (struct wholeness){ .whole = true };
}
