#include "daemon/conveyor.h"

#include <uthash.h>

#include "daemon/guess_budget.h"
#include "devices/cache.h"

#define BATCH_SIZE_TARGET (64 * KIB)
#define LOADS_MAX 512

struct load {
        struct chunk_id id;
        uint32_t size;
        struct conveyor *conveyor;
        struct fragment *fragment;
        struct waiter waiter;
        UT_hash_handle hh;
};

struct conveyor {
        struct conveyor_options options;
        struct writer items; /* that the cache has yet to learn */
        struct load *loads;
        uint64_t loading; /* bytes */
        struct waiter room;
};

static void on_room(struct waiter *waiter, int result) {
        struct conveyor *conveyor = CONTAINER_OF(waiter, struct conveyor, room);

        (void) result;
        conveyor->options.moved(conveyor->options.context, 0, 0);
}

struct conveyor *conveyor_new(const struct conveyor_options *options) {
        struct conveyor *conveyor = NEW(struct conveyor);

        *conveyor = (struct conveyor){ *options, .room = { on_room } };
        return conveyor;
}

static void load_free(struct load *load) {
        HASH_DEL(load->conveyor->loads, load);
        load->conveyor->loading -= load->size;
        waiter_cancel(&load->waiter);
        fragment_release(load->fragment);
        free(load);
}

void conveyor_free(struct conveyor *conveyor) {
        while (conveyor->loads)
                load_free(conveyor->loads);
        waiter_cancel(&conveyor->room);
        writer_release(&conveyor->items);
        free(conveyor);
}

/* If not, it will be told when there may be. With nothing to wait for it goes on, so that others cannot starve it. */
static bool has_room(struct conveyor *conveyor, uint64_t size) {
        struct attachment *cache = conveyor->options.cache;

        if (device_set_queue_has_room(cache, conveyor->loading + size))
                return true;
        write_queue_flush(cache->queue);
        return !conveyor->room.list && !write_queue_await(cache->queue, &conveyor->room) && !conveyor->loads;
}

void conveyor_rest(struct conveyor *conveyor) {
        struct attachment *cache = conveyor->options.cache;
        struct cursor cursor = cache->device->operations->cursor(cache->device);

        if (conveyor->items.size > 0)
                device_set_teach(cache, &(struct batch){ cursor, cursor, writer_bytes(&conveyor->items) });
        writer_release(&conveyor->items);
}

static bool is_before(const struct record_key *a, const struct record_key *b) {
        return a->kind != b->kind ? a->kind < b->kind : a->position < b->position;
}

enum walk_verdict conveyor_copy_records(struct conveyor *conveyor, struct walk_visit *visit) {
        struct attachment *cache = conveyor->options.cache;
        const struct device_set *set = cache->set;
        bool lists = visit->reach == REACH_LISTING || visit->reach == REACH_TREE;
        enum record_kind last = lists || !S_ISDIR(visit->object.state.inode.mode) ? RECORD_KIND_LAST : RECORD_XATTR;
        struct record_key resume = visit->next;
        bool more = false;

        if (!device_set_is_current(cache))
                return WALK_ON;
        if (!has_room(conveyor, BATCH_SIZE_TARGET))
                return WALK_PAUSE;

        for (const struct attachment *other = &set->slots[SLOT_LOCAL]; other < &set->slots[set->count]; other++) {
                struct record_key next = visit->next;

                if (other == cache || !other->device || !device_set_is_current(other) ||
                    !cache_export(other->device, cache->device, &next, last, conveyor->items.size + BATCH_SIZE_TARGET,
                                  &conveyor->items))
                        continue;
                resume = !more || is_before(&next, &resume) ? next : resume;
                more = true;
        }
        if (conveyor->items.size >= BATCH_SIZE_TARGET)
                conveyor_rest(conveyor);
        visit->next = resume;
        return more ? WALK_AGAIN : WALK_ON;
}

bool conveyor_has_brought(const struct conveyor *conveyor, const struct chunk_id *id) {
        const struct attachment *cache = conveyor->options.cache;
        struct load *load;

        HASH_FIND(hh, conveyor->loads, id, sizeof(*id), load);
        /* The journal's segments pass to the cache in the home. */
        return load || device_set_holds(cache, id) ||
               (cache == &cache->set->slots[SLOT_LOCAL] && segments_hold_chunk(conveyor->options.segments, id));
}

bool conveyor_is_near(const struct conveyor *conveyor, const struct chunk_id *id) {
        return device_set_holders(conveyor->options.cache->set, id) != 0 ||
               segments_hold_chunk(conveyor->options.segments, id);
}

static void on_loaded(struct waiter *waiter, int result) {
        struct load *load = CONTAINER_OF(waiter, struct load, waiter);
        struct conveyor *conveyor = load->conveyor;
        struct attachment *cache = conveyor->options.cache;
        uint32_t size = load->size;

        if (result >= 0) {
                CLEANUP(write_record_unref)
                struct write_record *record =
                        write_record_of_chunk(&cache->set->budget, &load->id, fragment_payload(load->fragment));

                write_queue_append(cache->queue, record);
                device_set_relieve(cache->set);
        }
        load_free(load);
        conveyor->options.moved(conveyor->options.context, size, result);
}

enum walk_verdict conveyor_bring(struct conveyor *conveyor, const struct extent *extent) {
        struct fragments *fragments = conveyor->options.fragments;
        struct bytes data;

        if (HASH_COUNT(conveyor->loads) >= LOADS_MAX || conveyor->loading >= guess_pipe(conveyor->options.cache->set) ||
            !has_room(conveyor, extent->source_size))
                return WALK_PAUSE;

        /* The records go first: eviction tells by them that the chunk is pinned. */
        conveyor_rest(conveyor);

        struct load *load = NEW(struct load);
        *load = (struct load){
                extent->chunk, extent->source_size, conveyor, fragments_hold_for_cache(fragments, extent), { on_loaded }
        };
        HASH_ADD(hh, conveyor->loads, id, sizeof(load->id), load);
        conveyor->loading += load->size;

        int r = fragment_bytes(load->fragment, &data);
        if (r == 0)
                wait_list_add(fragment_waiters(load->fragment), &load->waiter);
        else
                on_loaded(&load->waiter, MIN(r, 0));
        return WALK_ON;
}

bool conveyor_is_idle(const struct conveyor *conveyor) {
        return !conveyor->loads;
}
