#include "devices/cache_appender.h"

/* Eviction takes whole packs, so a small cache has small ones. */
#define PACKS_AT_LEAST 16
#define PACK_SIZE_MIN (32 * KIB)

uint64_t cache_pack_size(const struct cache_store *store) {
        return MIN(PACK_SIZE_TARGET, MAX(PACK_SIZE_MIN, store->charter.size / PACKS_AT_LEAST));
}

void cache_appender_release(struct cache_appender *appender) {
        pack_unref(TAKE(appender->pack));
}

/* Opens the pack that was left growing, if there is one and it is as it was left. */
static int resume_pack(struct cache_appender *appender) {
        SCOPED(pack_table_release) struct pack_table table = {};

        int r = cache_index_list_packs(appender->index, &table);
        if (r < 0)
                return r;

        ARRAY_FOREACH (row, &table) {
                if (!row->growing || row->name.kind != appender->kind)
                        continue;

                CLEANUP(pack_unref) struct pack *pack = NULL;
                r = cache_packs_open(&appender->store->files.packs, row->name, FILE_UPDATE, &pack);
                if (r < 0 && !pack_error_is_loss(r))
                        return r;
                if (r < 0 || pack_size(pack) != row->size) {
                        row->growing = false;
                        return cache_index_put_pack(appender->index, row);
                }
                appender->pack = TAKE(pack);
                appender->row = *row;
                break;
        }
        return 0;
}

static int start_pack(struct cache_appender *appender) {
        struct cache_store *store = appender->store;
        uint64_t number = store->next_pack++;

        appender->row = (struct pack_row){ { number, appender->kind }, .proven = appender->kind == PACK_KEPT };
        appender->made_pack = true;
        return cache_packs_create(&store->files.packs, appender->row.name, store->salt + number, &appender->pack);
}

static int add_footer(struct cache_appender *appender, struct pack *pack) {
        SCOPED(chunk_list_release) struct chunk_list chunks = {};

        /* First, so that no footer vouches for chunks that a power cut has torn. */
        int r = pack_sync(pack);
        if (r >= 0)
                r = cache_index_list_chunks(appender->index, appender->row.name, &chunks);
        return r < 0 ? r : pack_finish(pack, chunks.items, chunks.count);
}

static void count_growth(struct cache_appender *appender, const struct pack *pack) {
        appender->added += pack_size(pack) - appender->row.size;
        appender->row.size = pack_size(pack);
}

int cache_appender_leave(struct cache_appender *appender) {
        CLEANUP(pack_unref) struct pack *pack = TAKE(appender->pack);
        struct cache_store *store = appender->store;
        struct pack_row *row = &appender->row;

        if (!pack)
                return 0;

        /* A medium may leave at any time, and the next machine should not have to read all of the pack. */
        row->growing = pack_size(pack) < cache_pack_size(store);
        int r = row->growing && cache_store_is_in_home(store) ? 0 : add_footer(appender, pack);
        if (r >= 0)
                r = pack_sync(pack);
        if (r >= 0 && appender->made_pack)
                r = cache_packs_sync(&store->files.packs);
        if (r < 0)
                return r;

        appender->made_pack = false;
        count_growth(appender, pack);
        /* It is as young as its latest chunk. */
        row->turn = store->next_pack - 1;
        return cache_index_put_pack(appender->index, row);
}

int cache_appender_add(struct cache_appender *appender, const struct chunk_id *id, struct bytes data) {
        struct packed_chunk chunk = { .id = *id };

        appender->store->progress++;
        int r = appender->pack ? 0 : resume_pack(appender);
        if (r >= 0 && !appender->pack)
                r = start_pack(appender);
        if (r >= 0)
                r = pack_append_chunk(appender->pack, id, data, &chunk.place);
        if (r >= 0)
                r = cache_index_put_chunk(appender->index, appender->row.name, &chunk);
        if (r < 0)
                return r;

        count_growth(appender, appender->pack);
        return pack_size(appender->pack) >= cache_pack_size(appender->store) ? cache_appender_leave(appender) : 0;
}
