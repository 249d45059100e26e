#include "daemon/device_set.h"

#include "common/pack.h"
#include "devices/cache.h"
#include "devices/remote.h"

#define LEARNED_SHARE_DIVISOR 8
/* However large queue_memory is: far below the size at which a cache drops all its records. */
#define LEARNED_MAX (64 * MIB)
#define QUEUE_SHARE_DIVISOR 4
/* A queue follows what has woken its device after this long, so that it does not stand in the way of that. */
#define JOINT_BURST_LAG (2 * SECOND)

static void on_cache_written(void *context, int result, const struct outcome *outcome, struct cursor cursor) {
        struct attachment *cache = context;
        struct device_set *set = cache->set;
        (void) outcome;

        if (result >= 0 && !cursor_equal(cursor, cache->durable_cursor)) {
                cache->durable_cursor = cursor;
                if (!set->closing)
                        remote_report_cursor(device_set_server(set), cache->device, cursor);
        }
        if (set->observer)
                set->observer->written(set->context, cache, result);
}

struct attachment *device_set_add(struct device_set *set, struct device *cache) {
        for (size_t i = SLOT_LOCAL; i < DEVICES_MAX; i++)
                if (!set->slots[i].device) {
                        set->count = MAX(set->count, i + 1);
                        set->slots[i] =
                                (struct attachment){ set, cache, .durable_cursor = cache->operations->cursor(cache),
                                                     .newcomer = true };
                        return &set->slots[i];
                }
        return NULL;
}

static bool joins_bursts(const struct device_set *set) {
        return !(set->switched_off & MECHANISM_JOINT_BURSTS);
}

static void on_cache_woken(void *context) {
        struct attachment *cache = context;

        if (cache->queue && joins_bursts(cache->set))
                write_queue_hurry_if_nearly_due(cache->queue, JOINT_BURST_LAG);
}

/* Until its own is set. */
static struct gauge *new_gauge(struct device_set *set, struct device *device) {
        struct config_problem problem;
        struct profile profile;

        if (profile_choose(device->kind == DEVICE_REMOTE ? NETWORK_PROFILE_DEFAULT : STORAGE_PROFILE_DEFAULT, &profile,
                           &problem) < 0)
                abort();
        return gauge_new(set->loop, device, &profile);
}

void device_set_give_queue(struct attachment *cache, usec_t delay) {
        struct device_set *set = cache->set;

        cache->gauge = new_gauge(set, cache->device);
        gauge_observe(cache->gauge, on_cache_woken, cache);
        cache->queue = write_queue_new(set->loop, cache->device, cache->gauge, delay, on_cache_written, cache);
        device_set_apply_power(set, &set->power);
}

void device_set_apply_power(struct device_set *set, const struct power_setting *setting) {
        set->power = *setting;
        CACHES_FOREACH (cache, set)
                write_queue_set_thrifty(cache->queue, setting->on_battery && joins_bursts(set));
}

struct priorities device_set_priorities(const struct device_set *set) {
        return (struct priorities){ set->power.knob,
                                    (double) gauge_profile(set->slots[SLOT_LOCAL].gauge)->base_power / MICROS,
                                    set->power.metered };
}

void device_set_note_upload(struct device_set *set, size_t size) {
        gauge_note_write(set->slots[SLOT_LOCAL].gauge, size);
        if (!set->power.on_battery || !joins_bursts(set))
                return;

        CACHES_FOREACH (cache, set)
                if (!gauge_is_asleep(cache->gauge))
                        write_queue_hurry_if_nearly_due(cache->queue, JOINT_BURST_LAG);
        /* The commit will come back as a change, which should not wake the home's disk again. */
        write_queue_force_when_due(device_set_local_queue(set));
        write_queue_hurry(device_set_local_queue(set), JOINT_BURST_LAG);
}

void device_set_detach(struct attachment *cache) {
        struct write_queue *queue = TAKE(cache->queue);

        cache_detach(cache->device);
        if (!queue)
                return;
        gauge_free(TAKE(cache->gauge));
        write_queue_free(queue);
}

struct device *device_set_remove(struct attachment *cache) {
        struct device_set *set = cache->set;
        struct device *device = TAKE(cache->device);

        while (!set->slots[set->count - 1].device)
                set->count--;
        return device;
}

struct device_set *device_set_new(struct loop *loop, const struct wolverine_settings *settings, struct device *server,
                                  struct device *local, write_queue_handler sent, void *context) {
        struct device_set *set = NEW(struct device_set);
        *set = (struct device_set){ .loop = loop,
                                    .memory_cap = settings->queue_memory,
                                    .power = POWER_SETTING_DEFAULT,
                                    .switched_off = settings->switched_off };
        struct gauge *gauge = new_gauge(set, server);

        /* Changes for the server spend their delay in the open transaction, where they can still cancel out. */
        set->slots[SLOT_SERVER] =
                (struct attachment){ set, server, write_queue_new(loop, server, gauge, 0, sent, context), gauge };
        device_set_give_queue(device_set_add(set, local), settings->cache_delay);
        set->slots[SLOT_LOCAL].takes_fills = true;
        sources_add(&set->sources, local);
        return set;
}

void device_set_flush(struct attachment *cache) {
        if (cache_has_unwritten(cache->device))
                write_queue_force(cache->queue);
        else
                write_queue_flush(cache->queue);
}

static void close_slot(struct attachment *slot) {
        struct write_queue *queue = slot->queue;

        if (slot->gauge)
                gauge_stop_emulating(slot->gauge);
        slot->device->operations->close(slot->device);
        slot->device = NULL;
        slot->queue = NULL;
        if (slot->gauge)
                gauge_free(TAKE(slot->gauge));
        if (queue)
                write_queue_free(queue);
}

void device_set_close(struct device_set *set) {
        set->closing = true;
        set->observer = NULL;
        close_slot(&set->slots[SLOT_SERVER]);

        CACHES_FOREACH (cache, set)
                device_set_flush(cache);
        for (size_t i = set->count; i-- > SLOT_LOCAL;)
                if (set->slots[i].device)
                        close_slot(&set->slots[i]);
}

void device_set_free(struct device_set *set) {
        free(set);
}

bool device_set_reaches_server(const struct device_set *set) {
        struct device *server = device_set_server(set);

        return remote_is_connected(server) && server->operations->is_usable(server);
}

bool device_set_is_current(const struct attachment *cache) {
        struct device *local = cache->set->slots[SLOT_LOCAL].device, *server = device_set_server(cache->set);

        if (cache->newcomer && server && remote_has_mutes(server))
                return false;
        return cursor_equal(cache->device->operations->cursor(cache->device), local->operations->cursor(local));
}

int device_set_find_record(struct device_set *set, const struct record_key *first, uint64_t last, struct record *ret) {
        return sources_find(&set->sources, first, last, ret);
}

static uint64_t flush_level(const struct device_set *set) {
        return set->memory_cap / 4 * 3;
}

bool device_set_has_room(const struct device_set *set, uint64_t size) {
        return set->budget.used + size <= flush_level(set);
}

static bool is_local(const struct attachment *cache) {
        return cache == &cache->set->slots[SLOT_LOCAL];
}

bool device_set_queue_has_room(const struct attachment *cache, uint64_t size) {
        const struct device_set *set = cache->set;

        return device_set_has_room(set, size) && (is_local(cache) || write_queue_counts(cache->queue).bytes + size <=
                                                                             set->memory_cap / QUEUE_SHARE_DIVISOR);
}

/* Records take three times as much in a cache's memory as in its queue. */
static bool has_learned_much(const struct attachment *cache) {
        return cache_waiting_size(cache->device) >= MIN(cache->set->memory_cap / LEARNED_SHARE_DIVISOR, LEARNED_MAX);
}

bool device_set_await_learning(struct device_set *set, struct waiter *waiter) {
        const struct attachment *local = &set->slots[SLOT_LOCAL];

        if (!has_learned_much(local))
                return false;
        write_queue_flush(local->queue);
        return write_queue_await(local->queue, waiter);
}

void device_set_relieve(struct device_set *set) {
        /* A queue that is flushed only at its limit would overflow while its burst is written. */
        CACHES_FOREACH (cache, set) {
                uint64_t share = set->memory_cap / QUEUE_SHARE_DIVISOR / (is_local(cache) ? 1 : 2);

                if (set->budget.used >= flush_level(set) || has_learned_much(cache) ||
                    write_queue_counts(cache->queue).waiting_bytes >= MIN(PACK_SIZE_TARGET, share))
                        write_queue_flush(cache->queue);
        }
}

/* To the slots in a mask. */
static void teach(struct device_set *set, uint32_t pupils, const struct batch *batch) {
        CLEANUP(write_record_unref) struct write_record *record = write_record_of_batch(&set->budget, batch);
        struct sources before = set->sources;

        set->sources = (struct sources){};
        for (size_t i = SLOT_LOCAL; i < set->count; i++) {
                struct attachment *cache = &set->slots[i];

                if (pupils >> i & 1) {
                        cache->device->operations->learn(cache->device, batch);
                        if (cache->queue)
                                write_queue_append(cache->queue, record);
                }
                if (sources_hold(&before, cache->device))
                        sources_add(&set->sources, cache->device);
        }
        device_set_relieve(set);
}

void device_set_learn(struct device_set *set, const struct batch *batch) {
        uint32_t pupils = 0;

        for (size_t i = SLOT_LOCAL; i < set->count; i++)
                if (set->slots[i].device && device_set_is_current(&set->slots[i]))
                        pupils |= 1U << i;
        teach(set, pupils, batch);
}

/* One that is still busy with its last burst when the next is due goes without, and catches up on what is used. */
static bool wants_answers(const struct attachment *cache) {
        return device_set_is_current(cache) && (cache->stocking || (cache->takes_fills && !has_learned_much(cache)));
}

void device_set_learn_answer(struct device_set *set, const struct batch *batch) {
        uint32_t pupils = 0;

        CACHES_FOREACH (cache, set)
                if (is_local(cache) || wants_answers(cache))
                        pupils |= 1U << (cache - set->slots);
        teach(set, pupils, batch);
}

void device_set_teach(struct attachment *cache, const struct batch *batch) {
        teach(cache->set, 1U << (cache - cache->set->slots), batch);
}

void device_set_mute(struct device_set *set, const struct mute_lists *lists) {
        for (size_t i = SLOT_LOCAL; i < set->count; i++)
                set->slots[i].newcomer = false;
        remote_mute(device_set_server(set), lists);
}

void device_set_report_cursors(struct device_set *set) {
        CACHES_FOREACH (cache, set)
                remote_report_cursor(device_set_server(set), cache->device, cache->durable_cursor);
}

struct payload *device_set_find_queued(const struct device_set *set, const struct chunk_id *id) {
        CACHES_FOREACH (cache, set) {
                struct payload *data = write_queue_find_chunk(cache->queue, id);
                if (data)
                        return data;
        }
        return NULL;
}

bool device_set_holds(const struct attachment *cache, const struct chunk_id *id) {
        return write_queue_find_chunk(cache->queue, id) || cache->device->operations->may_hold_chunk(cache->device, id);
}

uint32_t device_set_holders(const struct device_set *set, const struct chunk_id *id) {
        uint32_t holders = 0;

        CACHES_FOREACH (cache, set)
                holders |= (uint32_t) device_set_holds(cache, id) << (cache - set->slots);
        return holders;
}

uint32_t device_set_fill(struct device_set *set, struct write_record *chunk, uint32_t skipped, struct object_id file,
                         uint64_t offset) {
        uint32_t takers = 0;

        CACHES_FOREACH (cache, set) {
                uint32_t bit = 1U << (cache - set->slots);

                if ((skipped & bit) || !cache->takes_fills)
                        continue;
                /* The record is in the budget already. */
                if (is_local(cache) ? set->budget.used <= set->memory_cap
                                    : device_set_queue_has_room(cache, payload_bytes(chunk->payload).size)) {
                        write_queue_append(cache->queue, chunk);
                        takers |= bit;
                } else if (set->observer && !object_is_none(file)) {
                        set->observer->missed(set->context, cache, file, offset);
                }
        }
        device_set_relieve(set);
        return takers;
}

void device_set_note_use(struct device_set *set, const struct chunk_id *id, uint32_t holders) {
        CACHES_FOREACH (cache, set)
                if ((holders >> (cache - set->slots) & 1) && cache_note_use(cache->device, id))
                        write_queue_force_when_due(cache->queue);
}
