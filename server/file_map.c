#include "server/file_map.h"

#include "server/records.h"

static void announce_extent(void *draft, const struct record_key *key,
                            __attribute__((unused)) const struct extent *old) {
        draft_touch(draft, key);
}

struct file_map file_map_of(struct draft *draft, const struct draft_object *file) {
        uint64_t allocated = file->inode.allocated;

        return (struct file_map){ &draft->rows, file->id,        allocated > 0 ? file->inode.size : 0,
                                  allocated,    announce_extent, draft };
}

static struct record_key key_of(const struct file_map *map, const struct extent *extent) {
        return (struct record_key){ map->file, RECORD_EXTENT, extent_end(extent) - 1 };
}

static void insert(struct file_map *map, struct extent extent) {
        if (extent.length == 0)
                return;

        struct record_key key = key_of(map, &extent);
        if (map->changing)
                map->changing(map->context, &key, NULL);
        write_extent(rows_value(map->rows), &extent);
        records_put(map->rows, &key, writer_bytes(&map->rows->value));
        map->allocated += extent.length;
        map->end = MAX(map->end, extent_end(&extent));
}

static void punch(struct file_map *map, uint64_t from, uint64_t to) {
        struct extent old;

        for (uint64_t next = from; next < MIN(to, map->end); next = extent_end(&old)) {
                if (!records_find_extent(map->rows, map->file, next, &old) || old.offset >= to)
                        return;

                struct record_key key = key_of(map, &old);
                if (map->changing)
                        map->changing(map->context, &key, &old);
                records_remove(map->rows, &key);
                map->allocated -= old.length;

                insert(map, extent_clip(&old, 0, from));
                insert(map, extent_clip(&old, to, FILE_SIZE_MAX));
        }
}

void file_map_write(struct file_map *map, const struct extent *extent) {
        punch(map, extent->offset, extent_end(extent));
        if (extent->source != EXTENT_HOLE)
                insert(map, *extent);
}

void file_map_apply(struct file_map *map, struct bytes changes, uint64_t size) {
        for (struct reader rest = reader_of(changes); reader_more(&rest);) {
                struct change change = read_change(&rest);
                file_map_write(map, &change.extent);
        }
        punch(map, size, FILE_SIZE_MAX);
}
