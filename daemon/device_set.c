#include "daemon/device_set.h"

#include <errno.h>

#include "common/pack.h"
#include "devices/remote.h"

#define CACHES_FOREACH(each, set)                                                                                      \
        for (__typeof__ (&(set)->slots[0])(each) = &(set)->slots[SLOT_LOCAL]; (each) < &(set)->slots[(set)->count];    \
             (each)++)

static void on_cache_written(void *context, int result, const struct outcome *outcome, struct cursor cursor) {
        struct attachment *cache = context;
        (void) outcome;

        if (result < 0 || cursor_equal(cursor, cache->durable_cursor))
                return;
        cache->durable_cursor = cursor;
        if (!cache->set->closing)
                remote_report_cursor(device_set_server(cache->set), cache->device, cursor);
}

struct device_set *device_set_new(struct loop *loop, const struct wolverine_settings *settings, struct device *server,
                                  struct device *local, write_queue_handler sent, void *context) {
        struct device_set *set = NEW(struct device_set);
        *set = (struct device_set){ .loop = loop, .count = SLOT_LOCAL + 1, .memory_cap = settings->queue_memory };

        /* Changes for the server spend their delay in the open transaction, where they can still cancel out. */
        set->slots[SLOT_SERVER] = (struct attachment){ set, server, write_queue_new(loop, server, 0, sent, context) };
        set->slots[SLOT_LOCAL] = (struct attachment){ set, local,
                                                      write_queue_new(loop, local, settings->cache_delay,
                                                                      on_cache_written, &set->slots[SLOT_LOCAL]),
                                                      .durable_cursor = local->operations->cursor(local) };
        return set;
}

void device_set_close(struct device_set *set) {
        set->closing = true;
        for (size_t i = 0; i < set->count; i++) {
                struct attachment *slot = &set->slots[i];
                if (slot->device->kind == DEVICE_CACHE)
                        write_queue_flush(slot->queue);
                slot->device->operations->close(slot->device);
                slot->device = NULL;
                write_queue_free(TAKE(slot->queue));
        }
}

void device_set_free(struct device_set *set) {
        free(set);
}

int device_set_find_record(struct device_set *set, const struct record_key *first, uint64_t last, struct record *ret) {
        struct device *local = set->slots[SLOT_LOCAL].device;
        return local->operations->find_record(local, first, last, ret);
}

static uint64_t flush_level(const struct device_set *set) {
        return set->memory_cap / 4 * 3;
}

bool device_set_has_room(const struct device_set *set, uint64_t size) {
        return set->budget.used + size <= flush_level(set);
}

void device_set_relieve(struct device_set *set) {
        /* A queue that is flushed only at the shared level would overflow while its burst is written. */
        uint64_t burst_size = MIN(PACK_SIZE_TARGET, set->memory_cap / 4);

        CACHES_FOREACH (cache, set)
                if (set->budget.used >= flush_level(set) ||
                    write_queue_counts(cache->queue).waiting_bytes >= burst_size)
                        write_queue_flush(cache->queue);
}

void device_set_learn(struct device_set *set, const struct batch *batch) {
        CLEANUP(write_record_unref) struct write_record *record = write_record_of_batch(&set->budget, batch);

        CACHES_FOREACH (cache, set) {
                cache->device->operations->learn(cache->device, batch);
                write_queue_append(cache->queue, record);
        }
        device_set_relieve(set);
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

unsigned device_set_fill(struct device_set *set, const struct chunk_id *id, struct payload *data) {
        CLEANUP(write_record_unref) struct write_record *record = NULL;
        unsigned holders = 0;

        CACHES_FOREACH (cache, set) {
                if (!cache->device->operations->may_hold_chunk(cache->device, id)) {
                        if (!record && set->budget.used + payload_bytes(data).size <= set->memory_cap)
                                record = write_record_of_chunk(&set->budget, id, data);
                        if (!record)
                                continue;
                        write_queue_append(cache->queue, record);
                }
                holders |= 1U << (cache - set->slots);
        }
        device_set_relieve(set);
        return holders;
}
