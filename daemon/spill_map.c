#include "daemon/spill_map.h"

#include "common/kv_buffer.h"

#define OVERGROWTH_FACTOR 3

struct spill_map {
        struct disk *disk;
        const char *path;
        size_t memory;
        size_t spill_at;

        struct kv_buffer *buffer;
        struct kv_store *store;
        struct kv *snapshot;
};

struct spill_map *spill_map_new(struct disk *disk, const char *path, size_t memory) {
        struct spill_map *map = NEW(struct spill_map);
        *map = (struct spill_map){ disk, path, memory, .spill_at = memory, .buffer = kv_buffer_new(NULL) };
        return map;
}

void spill_map_free(struct spill_map *map) {
        if (!map)
                return;
        kv_buffer_free(map->buffer);
        if (map->snapshot)
                kv_abort(map->store, map->snapshot);
        kv_store_close(map->store);
        free(map);
}

struct kv *spill_map_view(struct spill_map *map) {
        return kv_buffer_view(map->buffer);
}

static int write_buffer(struct spill_map *map) {
        struct kv *transaction = NULL;

        int r = kv_begin(map->store, KV_WRITE, &transaction);
        if (r < 0)
                return r;
        r = kv_buffer_apply(map->buffer, transaction);
        if (r < 0) {
                kv_abort(map->store, transaction);
                return r;
        }
        return kv_commit(map->store, transaction);
}

static int spill(struct spill_map *map) {
        struct kv *snapshot = NULL;

        int r = map->store ? 0 : disk_open_store(map->disk, map->path, KV_SCRATCH, &map->store);
        if (r >= 0)
                r = write_buffer(map);
        if (r >= 0)
                r = kv_begin(map->store, KV_READ, &snapshot);
        if (r < 0)
                return r;

        kv_buffer_set_base(map->buffer, snapshot);
        kv_buffer_clear(map->buffer);
        kv_abort(map->store, map->snapshot);
        map->snapshot = snapshot;
        return 0;
}

int spill_map_relieve(struct spill_map *map) {
        size_t size = kv_buffer_size(map->buffer), limit = OVERGROWTH_FACTOR * map->memory;
        if (size < map->spill_at)
                return 0;

        int r = spill(map);
        map->spill_at = r < 0 ? MIN(size + map->memory / 4, limit) : map->memory;
        return size >= limit ? r : 0;
}
