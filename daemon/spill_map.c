/* Three layers: changes, over frozen changes, over a snapshot of the store. The lower two may be missing. */
#include "daemon/spill_map.h"

#include <errno.h>

#include "common/kv_buffer.h"

#define LABEL_KEY bytes_of("", 1)
#define OVERGROWTH_FACTOR 3
/* A store is read this far when it is loaded. Damage beyond that shows when it is met. */
#define PAIRS_CHECKED_MAX 100000

struct spill_map {
        struct loop *loop;
        struct disk *disk;
        const char *folder, *name;
        char *path;
        size_t memory, save_at;
        bool unlabelled, damaged;

        struct kv_buffer *changes, *frozen;
        struct kv *snapshot;

        /* While saving, the store is the worker's. */
        struct kv_store *store;
        struct worker *saver;
        struct job job;
        bool saving;
        int result;
};

struct kv *spill_map_view(struct spill_map *map) {
        return kv_buffer_view(map->changes);
}

static int write_buffer(struct spill_map *map, const struct kv_buffer *buffer) {
        struct kv *transaction = NULL;

        int r = kv_begin(map->store, KV_WRITE, &transaction);
        if (r < 0)
                return r;
        r = kv_buffer_apply(buffer, transaction);
        if (r < 0) {
                kv_abort(map->store, transaction);
                return r;
        }
        return kv_commit(map->store, transaction);
}

static int store_buffer(struct spill_map *map, const struct kv_buffer *buffer) {
        /* One that is there already is a leftover that could not be removed. */
        int r = map->store ? 0 : disk_remove_store(map->disk, map->path);
        if (r >= 0 && !map->store)
                r = disk_open_store(map->disk, map->path, KV_DURABLE, &map->store);
        if (r < 0)
                return r;

        do
                r = write_buffer(map, buffer);
        while (r == -EAGAIN);
        return r;
}

static int renew_snapshot(struct spill_map *map) {
        struct kv *snapshot = NULL;

        int r = kv_begin(map->store, KV_READ, &snapshot);
        if (r < 0)
                return r;
        kv_buffer_set_base(map->changes, snapshot);
        kv_abort(map->store, map->snapshot);
        map->snapshot = snapshot;
        map->save_at = map->memory;
        return 0;
}

static void drop_store(struct spill_map *map) {
        if (map->snapshot)
                kv_abort(map->store, TAKE(map->snapshot));
        kv_store_close(TAKE(map->store));
}

/* A write that failed may have happened all the same, and the store would then differ from the snapshot in keys that
 * the changes have no tombstone for. So the changes go on over the store as it is now. */
static void recover_from(struct spill_map *map, int error) {
        map->damaged |= error == -EUCLEAN || (map->store && renew_snapshot(map) < 0);
        (void) kv_remove(spill_map_view(map), LABEL_KEY);
        map->save_at = kv_buffer_size(map->changes) + map->memory / 4;
}

void spill_map_thaw(struct spill_map *map) {
        if (!map->frozen || map->saving)
                return;
        (void) kv_buffer_apply(map->changes, kv_buffer_view(map->frozen));
        kv_buffer_free(map->changes);
        map->changes = TAKE(map->frozen);
        (void) kv_remove(spill_map_view(map), LABEL_KEY);
        map->save_at = MAX(map->memory, kv_buffer_size(map->changes) + map->memory / 4);
}

static void run_save(struct job *job) {
        struct spill_map *map = CONTAINER_OF(job, struct spill_map, job);

        map->result = store_buffer(map, map->frozen);
}

static void finish_save(struct job *job) {
        struct spill_map *map = CONTAINER_OF(job, struct spill_map, job);

        map->saving = false;
        if (map->result >= 0 && renew_snapshot(map) >= 0) {
                kv_buffer_free(TAKE(map->frozen));
                return;
        }

        /* First, so that removals since the freeze get their tombstones. */
        struct kv_buffer *later = map->changes;
        map->changes = TAKE(map->frozen);
        recover_from(map, map->result);
        (void) kv_buffer_apply(later, spill_map_view(map));
        kv_buffer_free(later);
}

struct spill_map *spill_map_new(struct loop *loop, struct disk *disk, const char *folder, const char *name,
                                size_t memory) {
        struct spill_map *map = NEW(struct spill_map);
        *map = (struct spill_map){ loop,
                                   disk,
                                   folder,
                                   name,
                                   string_format("%s/%s", folder, name),
                                   memory,
                                   .save_at = memory,
                                   .changes = kv_buffer_new(NULL),
                                   .job = { run_save, finish_save } };
        return map;
}

static void empty(struct spill_map *map) {
        worker_free(TAKE(map->saver));
        kv_buffer_free(TAKE(map->frozen));
        kv_buffer_clear(map->changes);
        kv_buffer_set_base(map->changes, NULL);
        drop_store(map);
        map->save_at = map->memory;
        map->unlabelled = map->damaged = false;
}

void spill_map_free(struct spill_map *map) {
        if (!map)
                return;
        empty(map);
        kv_buffer_free(map->changes);
        free(map->path);
        free(map);
}

void spill_map_clear(struct spill_map *map) {
        empty(map);
        (void) disk_remove_store(map->disk, map->path);
}

static int find_name(void *context, const char *name) {
        return strcmp(name, ((struct spill_map *) context)->name) == 0 ? -EEXIST : 0;
}

static int check_pairs(struct kv *view) {
        uint8_t first[KV_KEY_SIZE_MAX] = { 0 }, last[KV_KEY_SIZE_MAX];
        struct kv_pair pair;
        size_t size = 1;
        int r = 1;

        memset(last, 0xff, sizeof(last));
        for (unsigned i = 0; r > 0 && size > 0 && i < PAIRS_CHECKED_MAX; i++) {
                r = kv_seek(view, bytes_of(first, size), bytes_of(last, sizeof(last)), &pair);
                size = r > 0 ? kv_key_after(pair.key, first) : 0;
        }
        return r;
}

struct payload *spill_map_load(struct spill_map *map) {
        struct bytes label;

        if (disk_list(map->disk, map->folder, find_name, map) != -EEXIST)
                return NULL;
        if (disk_open_store(map->disk, map->path, KV_DURABLE, &map->store) >= 0 && renew_snapshot(map) >= 0 &&
            check_pairs(map->snapshot) >= 0 && kv_get(map->snapshot, LABEL_KEY, &label) > 0)
                return payload_copy(label);
        spill_map_clear(map);
        return NULL;
}

bool spill_map_has_store(const struct spill_map *map) {
        return map->saving || map->store;
}

bool spill_map_wants_saving(const struct spill_map *map) {
        return map->unlabelled || kv_buffer_size(map->changes) >= map->save_at;
}

bool spill_map_is_frozen(const struct spill_map *map) {
        return map->frozen;
}

void spill_map_freeze(struct spill_map *map, struct bytes label) {
        (void) kv_put(spill_map_view(map), LABEL_KEY, label);
        map->frozen = map->changes;
        map->changes = kv_buffer_new(kv_buffer_view(map->frozen));
        map->unlabelled = false;
}

void spill_map_save(struct spill_map *map) {
        if (!map->frozen || map->saving)
                return;
        if (!map->saver)
                map->saver = worker_new(map->loop, "checkpoint");
        map->saving = true;
        worker_submit(map->saver, &map->job);
}

int spill_map_relieve(struct spill_map *map) {
        if (map->damaged)
                return -EUCLEAN;
        if (kv_buffer_size(map->changes) < OVERGROWTH_FACTOR * map->memory)
                return 0;

        worker_free(TAKE(map->saver));
        spill_map_thaw(map);
        (void) kv_remove(spill_map_view(map), LABEL_KEY);

        int r = store_buffer(map, map->changes);
        if (r >= 0)
                r = renew_snapshot(map);
        if (r < 0) {
                recover_from(map, r);
                return r;
        }
        kv_buffer_clear(map->changes);
        map->unlabelled = true;
        return 0;
}
