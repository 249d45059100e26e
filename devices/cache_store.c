/* How much of its disk a cache may take. */
#include "devices/cache_store.h"

/* A medium also holds its owner's own files. */
#define MEDIUM_FREE_DIVISOR 20
#define MEDIUM_FREE_MAX GIB

uint64_t cache_medium_keep_free(uint64_t total) {
        return MIN(total / MEDIUM_FREE_DIVISOR, MEDIUM_FREE_MAX);
}

int64_t cache_store_room(const struct cache_store *store) {
        struct disk_space space;

        /* A disk that cannot say is taken to have room: the write itself will tell. */
        if (disk_space(store->files.packs.disk, &space) < 0 || space.total == 0)
                return INT64_MAX / 2;
        return (int64_t) space.available -
               (int64_t) (cache_store_is_in_home(store) ? store->keep_free : cache_medium_keep_free(space.total));
}

int cache_store_secure(const struct cache_store *store, const struct cache_packs *folder, struct pack *pack) {
        int r = pack_sync(pack);

        if (cache_store_is_in_home(store))
                return r;
        if (r >= 0)
                (void) cache_packs_sync(folder);
        return 0;
}
