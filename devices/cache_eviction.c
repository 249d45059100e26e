#include "devices/cache_eviction.h"

#include <errno.h>

#include "devices/cache_ghosts.h"

/* In per cent of the cache's size. The gap between them pays for finding what is pinned. */
#define START_LEVEL 90
#define STOP_LEVEL 80
/* A pack is not worth rewriting while less than this part of it would go: at first, and when nothing else helps. */
#define GARBAGE_DIVISOR 4
#define GARBAGE_DIVISOR_PRESSED 32

/* One turn of the hand. */
struct sweep {
        struct eviction *eviction;
        bool pressed; /* use counts for nothing */
        uint64_t used_goal;
        int64_t room_goal;
};

/* One of the two, oldest first. */
struct ring {
        struct pack_table packs;
        size_t hand;
        uint64_t bytes;
};

static uint64_t level_of(const struct eviction *eviction, unsigned level) {
        return eviction->store->charter.size / 100 * level;
}

bool eviction_fits(const struct eviction *eviction, uint64_t incoming) {
        return eviction->used + incoming <= eviction->store->charter.size && eviction->room >= (int64_t) incoming;
}

bool eviction_is_due(const struct eviction *eviction, uint64_t incoming) {
        uint64_t level = MAX(level_of(eviction, START_LEVEL), eviction->store->futile_below);

        return !eviction->exhausted && (!eviction_fits(eviction, incoming) || eviction->used + incoming > level);
}

/* Leaves the survivors in chunks, and gives the bytes that they take. */
static int64_t pick_survivors(const struct sweep *sweep, const struct pack_row *row, struct chunk_list *chunks) {
        struct eviction *eviction = sweep->eviction;
        size_t count = 0;
        int64_t bytes = 0;

        int r = cache_index_list_live_chunks(eviction->index, row->name, chunks);
        for (size_t i = 0; r >= 0 && i < chunks->count; i++) {
                struct packed_chunk chunk = chunks->items[i];

                r = cache_index_was_used(eviction->index, &chunk.id);
                bool survives = (r > 0 && !sweep->pressed) || cache_pins_hold_chunk(&eviction->pins, &chunk.id);
                if (r > 0)
                        r = cache_index_set_used(eviction->index, &chunk.id, false);
                if (r >= 0 && !survives && !row->proven)
                        r = cache_ghosts_add(eviction->index, &chunk.id, row->size / chunks->count,
                                             eviction->store->charter.size);
                if (!survives)
                        continue;
                /* Only reading a gathered chunk would tell its size. */
                bytes += (int64_t) (chunk.place.gathered ? row->size / chunks->count
                                                         : chunk.place.record_size + CHUNK_OVERHEAD - sizeof(chunk.id));
                chunks->items[count++] = chunk;
        }
        chunks->count = count;
        return r < 0 ? r : bytes;
}

/* What is damaged is left behind. */
static int move_chunks(struct eviction *eviction, struct pack_name from, const struct chunk_list *chunks) {
        SCOPED(cache_appender_release) struct cache_appender kept = { eviction->store, eviction->index, PACK_KEPT };
        CLEANUP(pack_unref) struct pack *pack = NULL;

        int r = cache_packs_open(&eviction->store->files.packs, from, FILE_READ, &pack);
        if (r < 0)
                return pack_error_is_loss(r) && r != -EIO ? 0 : r;

        for (size_t i = 0; r >= 0 && i < chunks->count; i++) {
                CLEANUP(payload_unref) struct payload *data = NULL;

                r = pack_read_chunk(pack, &chunks->items[i].id, &chunks->items[i].place, &data);
                if (r >= 0)
                        r = cache_appender_add(&kept, &chunks->items[i].id, payload_bytes(data));
                else if (pack_error_is_loss(r))
                        r = 0;
        }
        if (r >= 0)
                r = cache_appender_leave(&kept);
        eviction->used += kept.added;
        eviction->room -= (int64_t) kept.added;
        return r;
}

static bool is_worth_rewriting(const struct sweep *sweep, const struct pack_row *row, uint64_t surviving) {
        const struct eviction *eviction = sweep->eviction;
        struct disk_space space;

        if (disk_space(eviction->store->files.packs.disk, &space) >= 0 && space.total > 0 &&
            space.available < surviving + KIB)
                return false;
        /* A segment also holds calls and overwritten bytes, which its chunks do not tell of. */
        return row->name.kind == PACK_ADOPTED ||
               surviving + row->size / (sweep->pressed ? GARBAGE_DIVISOR_PRESSED : GARBAGE_DIVISOR) < row->size;
}

/* Gives the bytes of the pack's that are in proven packs afterwards. */
static int64_t visit_pack(const struct sweep *sweep, struct pack_name name) {
        SCOPED(chunk_list_release) struct chunk_list survivors = {};
        struct eviction *eviction = sweep->eviction;
        struct cache_store *store = eviction->store;
        struct pack_row row;

        store->progress++;
        int r = cache_index_get_pack(eviction->index, name, &row);
        int64_t surviving = r <= 0 ? r : pick_survivors(sweep, &row, &survivors);
        if (r <= 0 || surviving < 0)
                return surviving;

        row = (struct pack_row){ name, row.size, .proven = true, .turn = store->next_pack++ };
        r = cache_index_put_pack(eviction->index, &row);
        if (r < 0 || (survivors.count > 0 && !is_worth_rewriting(sweep, &row, surviving)))
                return r < 0 ? r : (int64_t) row.size;

        /* The file goes before its rows do, which makes room for the commit. A row without its file is only a miss. */
        r = survivors.count > 0 ? move_chunks(eviction, name, &survivors) : 0;
        *eviction->moving = true;
        if (r >= 0)
                r = cache_packs_remove(&store->files.packs, name);
        if (r >= 0)
                r = cache_index_remove_pack(eviction->index, name);
        eviction->used -= MIN(eviction->used, row.size);
        eviction->room += row.size;
        return r < 0 ? r : surviving;
}

/* Whatever its turn, a growing pack holds the latest chunks, and goes last. */
static int compare_turns(const void *left, const void *right) {
        const struct pack_row *a = left, *b = right;

        if (a->growing != b->growing)
                return a->growing - b->growing;
        return a->turn != b->turn ? (a->turn > b->turn) - (a->turn < b->turn) : pack_name_compare(a->name, b->name);
}

static int form_rings(struct kv *index, struct ring *probation, struct ring *proven) {
        SCOPED(pack_table_release) struct pack_table table = {};

        int r = cache_index_list_packs(index, &table);
        if (table.count > 0)
                qsort(table.items, table.count, sizeof(table.items[0]), compare_turns);
        ARRAY_FOREACH (row, &table) {
                struct ring *ring = row->proven ? proven : probation;

                ARRAY_APPEND(&ring->packs, *row);
                ring->bytes += row->size;
        }
        return r;
}

static bool has_reached(const struct sweep *sweep) {
        return sweep->eviction->used <= sweep->used_goal && sweep->eviction->room >= sweep->room_goal;
}

static int sweep_once(const struct sweep *sweep) {
        struct ring probation = {}, proven = {};

        int64_t r = form_rings(sweep->eviction->index, &probation, &proven);
        while (r >= 0 && !has_reached(sweep)) {
                uint64_t unpinned = proven.bytes - MIN(proven.bytes, sweep->eviction->pins.bytes);
                bool has_new = probation.hand < probation.packs.count, has_old = proven.hand < proven.packs.count;
                struct ring *ring = has_new && (!has_old || 3 * probation.bytes >= unpinned) ? &probation : &proven;
                if (!has_new && !has_old)
                        break;

                const struct pack_row *row = &ring->packs.items[ring->hand++];
                r = visit_pack(sweep, row->name);
                ring->bytes -= MIN(ring->bytes, row->size);
                proven.bytes += (uint64_t) MAX(r, 0);
        }
        pack_table_release(&probation.packs);
        pack_table_release(&proven.packs);
        return (int) MIN(r, 0);
}

int eviction_run(struct eviction *eviction, uint64_t incoming) {
        struct cache_store *store = eviction->store;
        uint64_t start = level_of(eviction, START_LEVEL);
        struct sweep sweep = { eviction, .used_goal = eviction->used, .room_goal = (int64_t) incoming };

        if (eviction->used + incoming > start)
                sweep.used_goal = MIN(level_of(eviction, STOP_LEVEL), start - MIN(start, incoming));
        /* On a disk that is short of room, moving what was used would take more of it. */
        sweep.pressed = eviction->room < 0;

        /* The second turn finds the chances of the first one spent. */
        int r = cache_pins_find(&eviction->pins, store, eviction->index);
        if (r >= 0)
                r = sweep_once(&sweep);
        if (r >= 0 && !sweep.pressed && (eviction->used + incoming > start || !eviction_fits(eviction, incoming)))
                r = sweep_once(&sweep);
        if (r >= 0 && !sweep.pressed && !eviction_fits(eviction, incoming)) {
                sweep.pressed = true;
                r = sweep_once(&sweep);
        }

        eviction->exhausted = !eviction_fits(eviction, incoming);
        store->futile_below = eviction->used + incoming > start ? store->charter.size : 0;
        return r;
}

int eviction_keep_only_pinned(struct eviction *eviction) {
        int r = cache_pins_find(&eviction->pins, eviction->store, eviction->index);

        eviction->store->adopted = 0;
        return r < 0 ? r : sweep_once(&(struct sweep){ eviction, .pressed = true });
}
