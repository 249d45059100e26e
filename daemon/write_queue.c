#include "daemon/write_queue.h"

#include <errno.h>
#include <uthash.h>

#define THRIFTY_DELAYS_MAX 10

struct queued_chunk {
        struct write_record *record;
        UT_hash_handle hh;
};

struct burst {
        struct write_burst request;
        struct write_queue *queue;
        ARRAY(struct write_record *) records;
        bool has_metadata, forced;
        struct cursor cursor;
        struct wait_list waiters;
};

struct write_queue {
        struct device *device;
        struct gauge *gauge;
        usec_t delay;
        write_queue_handler written;
        void *context;

        struct burst *gathering; /* never NULL */
        struct burst *newest;    /* of those under way, or NULL */
        bool due, thrifty;
        struct timer timer;
        usec_t gathering_since;

        struct queued_chunk *chunks;
        struct write_queue_counts counts;
};

static struct queued_chunk *find_chunk(const struct write_queue *queue, const struct chunk_id *id) {
        struct queued_chunk *chunk;
        HASH_FIND(hh, queue->chunks, id, sizeof(*id), chunk);
        return chunk;
}

static void release_records(struct burst *burst, bool written) {
        struct write_queue *queue = burst->queue;

        ARRAY_FOREACH (each, &burst->records) {
                struct write_record *record = *each;
                struct queued_chunk *chunk = record->kind == WRITE_CHUNK ? find_chunk(queue, &record->chunk) : NULL;
                if (chunk) {
                        queue->counts.written_bytes += written ? payload_bytes(record->payload).size : 0;
                        HASH_DEL(queue->chunks, chunk);
                        free(chunk);
                }
                queue->counts.bytes -= payload_bytes(record->payload).size;
                write_record_unref(record);
        }
        queue->counts.records -= burst->records.count;
        free(burst->records.items);
}

static void finish_burst(struct write_burst *request, int result, const struct outcome *outcome) {
        struct burst *burst = CONTAINER_OF(request, struct burst, request);
        struct write_queue *queue = burst->queue;

        if (queue->newest == burst)
                queue->newest = NULL;
        release_records(burst, result >= 0 && (!outcome || outcome->verdict == VERDICT_OK));

        /* First, so that it is on its way while the others react. */
        if (queue->due && result != -ECANCELED)
                write_queue_flush(queue);
        queue->written(queue->context, result, outcome, burst->cursor);
        wait_list_wake(&burst->waiters, result);
        free(burst);
}

static struct burst *burst_new(struct write_queue *queue) {
        struct burst *burst = NEW(struct burst);
        burst->queue = queue;
        wait_list_init(&burst->waiters);
        return burst;
}

static bool is_wanted(const struct burst *burst) {
        return burst->records.count > 0 || burst->forced;
}

void write_queue_flush(struct write_queue *queue) {
        struct device *device = queue->device;
        struct burst *burst = queue->gathering;

        if (!is_wanted(burst))
                return;
        timer_stop(&queue->timer);
        queue->due = queue->newest && device->kind == DEVICE_CACHE;
        if (queue->due)
                return;

        if (device->operations->cursor)
                burst->cursor = device->operations->cursor(device);
        burst->request = (struct write_burst){ burst->records.items, burst->records.count, finish_burst };
        queue->newest = burst;
        queue->gathering = burst_new(queue);
        queue->counts.waiting_bytes = 0;
        gauge_write(queue->gauge, &burst->request);
}

void write_queue_force(struct write_queue *queue) {
        queue->gathering->forced = true;
        write_queue_flush(queue);
}

static void start_gathering(struct write_queue *queue) {
        if (is_wanted(queue->gathering))
                return;
        queue->gathering_since = loop_now(queue->timer.loop);
        timer_start(&queue->timer, queue->delay);
}

static usec_t age_of(const struct write_queue *queue) {
        return loop_now(queue->timer.loop) - queue->gathering_since;
}

void write_queue_set_thrifty(struct write_queue *queue, bool thrifty) {
        queue->thrifty = thrifty;
}

void write_queue_hurry(struct write_queue *queue, usec_t delay) {
        if (timer_is_running(&queue->timer))
                timer_start_within(&queue->timer, delay);
}

void write_queue_hurry_if_nearly_due(struct write_queue *queue, usec_t delay) {
        if (age_of(queue) >= queue->delay / 2)
                write_queue_hurry(queue, delay);
}

void write_queue_force_when_due(struct write_queue *queue) {
        start_gathering(queue);
        queue->gathering->forced = true;
}

void write_queue_set_delay(struct write_queue *queue, usec_t delay) {
        queue->delay = delay;
        if (timer_is_running(&queue->timer))
                timer_start_within(&queue->timer, delay);
}

static void on_due(void *context) {
        struct write_queue *queue = context;
        const struct burst *burst = queue->gathering;

        if (burst->records.count == 0 && wait_list_is_empty(&burst->waiters) && gauge_is_asleep(queue->gauge))
                queue->gathering->forced = false;
        else if (queue->thrifty && age_of(queue) < THRIFTY_DELAYS_MAX * queue->delay && gauge_is_asleep(queue->gauge))
                timer_start(&queue->timer, queue->delay);
        else
                write_queue_flush(queue);
}

struct write_queue *write_queue_new(struct loop *loop, struct device *device, struct gauge *gauge, usec_t delay,
                                    write_queue_handler written, void *context) {
        struct write_queue *queue = NEW(struct write_queue);
        *queue = (struct write_queue){ device, gauge, delay, written, context, .gathering = burst_new(queue) };
        timer_init(&queue->timer, loop, on_due, queue);
        return queue;
}

void write_queue_free(struct write_queue *queue) {
        timer_stop(&queue->timer);
        release_records(queue->gathering, false);
        wait_list_wake(&queue->gathering->waiters, -ECANCELED);
        free(queue->gathering);
        free(queue);
}

void write_queue_append(struct write_queue *queue, struct write_record *record) {
        struct burst *burst = queue->gathering;

        if (record->kind == WRITE_CHUNK) {
                if (find_chunk(queue, &record->chunk))
                        return;
                struct queued_chunk *chunk = NEW(struct queued_chunk);
                chunk->record = record;
                HASH_ADD_KEYPTR(hh, queue->chunks, &record->chunk, sizeof(record->chunk), chunk);
        }
        start_gathering(queue);

        ARRAY_APPEND(&burst->records, write_record_ref(record));
        burst->has_metadata |= record->kind == WRITE_BATCH;
        queue->counts.records++;
        queue->counts.bytes += payload_bytes(record->payload).size;
        queue->counts.waiting_bytes += payload_bytes(record->payload).size;
}

struct payload *write_queue_find_chunk(const struct write_queue *queue, const struct chunk_id *id) {
        const struct queued_chunk *chunk = find_chunk(queue, id);
        return chunk ? chunk->record->payload : NULL;
}

void write_queue_hurry_metadata(struct write_queue *queue, usec_t delay) {
        if (queue->gathering->has_metadata && !queue->due)
                timer_start_within(&queue->timer, delay);
}

bool write_queue_await(struct write_queue *queue, struct waiter *waiter) {
        struct burst *burst = is_wanted(queue->gathering) ? queue->gathering : queue->newest;
        if (burst)
                wait_list_add(&burst->waiters, waiter);
        return burst;
}

struct write_queue_counts write_queue_counts(const struct write_queue *queue) {
        return queue->counts;
}
