/* Evicts metadata, which is far smaller than data and of more use, and so goes only when it outgrows its share. */
#include <sys/stat.h>

#include "common/extent.h"
#include "devices/cache_eviction.h"
#include "devices/cache_records.h"

/* A log takes up to twice its checkpoint, and a third time while the next is written. */
#define SHARE_DIVISOR 8
#define SHARE_MIN (64 * KIB)
#define SHARE_MAX GIB
#define PAGE_SIZE (64 * KIB)

enum worth { WORTH_DELETED, WORTH_BARE, WORTH_HELD, WORTH_FOLDER, WORTH_PINNED };

struct thinning {
        struct eviction *eviction;
        struct record_source records;
        struct writer items;
};

uint64_t eviction_metadata_share(const struct cache_store *store) {
        return MIN(MAX(store->charter.size / SHARE_DIVISOR, SHARE_MIN), SHARE_MAX);
}

/* In a checkpoint. */
static int64_t size_of(struct thinning *thinning, struct object_id object) {
        struct record_key next = { object, RECORD_INODE };
        int64_t size = 0;
        int r;

        do {
                thinning->items.size = 0;
                r = cache_records_export(&thinning->records, NULL, &next, RECORD_KIND_LAST, PAGE_SIZE,
                                         &thinning->items);
                size += (int64_t) thinning->items.size;
        } while (r > 0);
        return r < 0 ? r : size;
}

static int worth_of(const struct thinning *thinning, struct object_id object) {
        struct kv *index = thinning->records.index;
        struct record record = { { object, RECORD_INODE } };
        struct chunk_location location;

        if (object_equal(object, OBJECT_ROOT) || id_list_holds(&thinning->eviction->pins.objects, object.value))
                return WORTH_PINNED;

        int r = cache_records_next_held(index, thinning->records.epoch, &record.key, &record);
        if (r <= 0)
                return r < 0 ? r : WORTH_DELETED;

        struct inode inode = read_inode(&(struct reader){ .rest = record.value });
        if (inode.links == 0 || S_ISDIR(inode.mode))
                return inode.links == 0 ? WORTH_DELETED : WORTH_FOLDER;

        for (record.key.kind = RECORD_EXTENT;
             (r = cache_records_next_held(index, thinning->records.epoch, &record.key, &record)) > 0;
             record.key.position++) {
                struct extent extent = read_extent(&(struct reader){ .rest = record.value });

                r = extent.source == EXTENT_CHUNK ? cache_index_find_chunk(index, &extent.chunk, &location) : 0;
                if (r != 0)
                        return r < 0 ? r : WORTH_HELD;
        }
        return r < 0 ? r : WORTH_BARE;
}

/* Adds up the sizes by worth; or with objects, drops as much of each worth as sizes says. */
static int walk(struct thinning *thinning, int64_t sizes[], struct id_list *objects) {
        const struct record_source *records = &thinning->records;
        struct object_id object = OBJECT_NONE;
        int r;

        while ((r = cache_records_next_object(records->index, records->epoch, object, &object)) > 0) {
                int worth = worth_of(thinning, object);
                int64_t size = worth < 0 ? worth : size_of(thinning, object);

                thinning->eviction->store->progress++;
                if (size < 0)
                        return (int) size;
                if (!objects) {
                        sizes[worth] += size;
                } else if (sizes[worth] > 0) {
                        sizes[worth] -= size;
                        ARRAY_APPEND(objects, object.value);
                        r = cache_records_forget(records->index, records->epoch, object);
                        if (r < 0)
                                return r;
                }
        }
        return r;
}

int eviction_thin_records(struct eviction *eviction, struct id_list *objects) {
        int64_t sizes[WORTH_PINNED + 1] = {}, share = (int64_t) eviction_metadata_share(eviction->store);
        struct standing standing = {};

        int r = cache_pins_find(&eviction->pins, eviction->store, eviction->index);
        if (r >= 0)
                r = cache_records_get_standing(eviction->index, &standing);

        struct thinning thinning = { eviction, { eviction->index, standing.epoch } };
        if (r >= 0)
                r = walk(&thinning, sizes, NULL);

        int64_t excess = -share;
        for (enum worth worth = 0; worth < WORTH_PINNED; worth++)
                excess += sizes[worth];
        if (r >= 0 && excess > 0) {
                excess += share / 4;
                sizes[WORTH_PINNED] = 0;
                for (enum worth worth = 0; worth < WORTH_PINNED; excess -= sizes[worth++])
                        sizes[worth] = MIN(sizes[worth], excess);
                r = walk(&thinning, sizes, objects);
        }
        writer_release(&thinning.items);
        id_list_sort(objects);
        return r;
}
