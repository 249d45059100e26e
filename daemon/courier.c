#include "daemon/courier.h"

#include "devices/remote.h"

#define LOAD_SIZE_MAX (16 * MIB)

/* A chunk that the server lacks. */
struct wanted_chunk {
        struct chunk_id id;
        struct fragment *fragment; /* if it is in this load */
        bool carried, lost;
};

struct courier {
        struct device_set *devices;
        struct fragments *fragments;
        const struct courier_handler *handler;
        void *context;

        bool active, sending;
        struct transaction transaction;
        struct writer changes;
        ARRAY(struct wanted_chunk) wanted; /* in order of id */
        size_t lacked;                     /* how many the server asked for last time */
        struct waiter loaded;
        struct write_burst burst;
        ARRAY(struct write_record *) records;
        size_t carried; /* the first so many go with each burst */
};

static int compare_wanted(const void *a, const void *b) {
        return memcmp(a, b, sizeof(struct chunk_id));
}

static struct wanted_chunk *find_chunk(const struct courier *courier, const struct chunk_id *id) {
        if (courier->wanted.count == 0)
                return NULL;
        return bsearch(id, courier->wanted.items, courier->wanted.count, sizeof(struct wanted_chunk), compare_wanted);
}

static struct wanted_chunk *find_wanted(const struct courier *courier, const struct change *change) {
        bool names_chunk = change->kind == CHANGE_EXTENT && change->extent.source == EXTENT_CHUNK;

        return names_chunk ? find_chunk(courier, &change->extent.chunk) : NULL;
}

static bool holds_edits(const struct courier *courier) {
        return courier->transaction.purpose == TRANSACTION_EDITS;
}

static void keep_records(struct courier *courier, size_t count) {
        while (courier->records.count > count)
                write_record_unref(courier->records.items[--courier->records.count]);
}

static void release_load(struct courier *courier) {
        waiter_cancel(&courier->loaded);
        ARRAY_FOREACH (chunk, &courier->wanted)
                if (chunk->fragment)
                        fragment_release(chunk->fragment);
        courier->wanted.count = 0;
}

static void write_off_lost_chunks(struct courier *courier) {
        SCOPED(writer_release) struct writer old = courier->changes;

        courier->changes = (struct writer){ 0 };
        for (struct reader rest = reader_of(writer_bytes(&old)); reader_more(&rest);) {
                struct change change = read_change(&rest);
                const struct wanted_chunk *chunk = find_wanted(courier, &change);

                if (chunk && chunk->lost) {
                        courier->handler->lost(courier->context, change.object);
                        /* What a relic leaves out is lost. What an edit leaves out would keep the old bytes. */
                        if (!holds_edits(courier))
                                continue;
                        change.extent = (struct extent){ change.extent.offset, change.extent.length, EXTENT_LOST };
                }
                write_change(&courier->changes, &change);
        }
}

static void on_sent(struct write_burst *burst, int result, const struct outcome *outcome);

static void send_burst(struct courier *courier) {
        struct device *server = device_set_server(courier->devices);
        struct transaction transaction = courier->transaction;

        transaction.changes = writer_bytes(&courier->changes);
        if (!holds_edits(courier))
                transaction.id = version_after(transaction.id, transaction.changes);
        courier->sending = true;
        ARRAY_APPEND(&courier->records, write_record_of_transaction(&courier->devices->budget, &transaction));
        courier->burst = (struct write_burst){ courier->records.items, courier->records.count, on_sent };
        server->operations->write(server, &courier->burst);
}

static void send_load(struct courier *courier) {
        struct bytes data;

        ARRAY_FOREACH (chunk, &courier->wanted)
                if (chunk->fragment && fragment_bytes(chunk->fragment, &data) == 0) {
                        wait_list_add(fragment_waiters(chunk->fragment), &courier->loaded);
                        return;
                }

        /* A load that the link has cut short proves nothing. The transaction is about to be cancelled. */
        if (!remote_is_connected(device_set_server(courier->devices)))
                return;

        ARRAY_FOREACH (chunk, &courier->wanted) {
                chunk->lost = chunk->fragment && fragment_bytes(chunk->fragment, &data) < 0;
                if (chunk->fragment && !chunk->lost) {
                        CLEANUP(payload_unref) struct payload *copy = payload_copy(data);
                        ARRAY_APPEND(&courier->records,
                                     write_record_of_chunk(&courier->devices->budget, &chunk->id, copy));
                }
        }
        write_off_lost_chunks(courier);
        release_load(courier);
        send_burst(courier);
}

static void on_loaded(struct waiter *waiter, __attribute__((unused)) int result) {
        send_load(CONTAINER_OF(waiter, struct courier, loaded));
}

static void start_load(struct courier *courier, struct bytes missing) {
        uint64_t size = 0, limit = MIN(LOAD_SIZE_MAX, courier->devices->memory_cap / 4);

        for (struct reader ids = reader_of(missing); reader_more(&ids);)
                ARRAY_APPEND(&courier->wanted, (struct wanted_chunk){ read_chunk_id(&ids) });
        qsort(courier->wanted.items, courier->wanted.count, sizeof(struct wanted_chunk), compare_wanted);
        for (size_t i = 0; i < courier->carried; i++) {
                struct wanted_chunk *chunk = find_chunk(courier, &courier->records.items[i]->chunk);

                if (chunk)
                        chunk->carried = true;
        }

        /* In the order of the files, which is likely that of the packs. */
        for (struct reader rest = reader_of(writer_bytes(&courier->changes)); reader_more(&rest) && size <= limit;) {
                struct change change = read_change(&rest);
                struct wanted_chunk *chunk = find_wanted(courier, &change);

                if (chunk && !chunk->fragment && !chunk->carried) {
                        chunk->fragment =
                                fragments_hold(courier->fragments, &change.extent, &(struct enode){ change.object });
                        size += change.extent.source_size;
                }
        }
        send_load(courier);
}

static void on_sent(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct courier *courier = CONTAINER_OF(burst, struct courier, burst);
        size_t lacked = result >= 0 && outcome->verdict == VERDICT_MISSING_CHUNKS ? outcome->missing.size : 0;

        courier->sending = false;
        keep_records(courier, courier->carried);
        if (!courier->active)
                return;

        /* A server that asks for no less than before is not keeping what it gets. */
        if (lacked > 0 && lacked < courier->lacked) {
                courier->lacked = lacked;
                start_load(courier, outcome->missing);
                return;
        }
        courier_cancel(courier);
        courier->handler->done(courier->context, result, outcome);
}

void courier_carry(struct courier *courier, const struct chunk_id *id, struct payload *data) {
        ARRAY_APPEND(&courier->records, write_record_of_chunk(&courier->devices->budget, id, data));
        courier->carried++;
}

void courier_send(struct courier *courier, const struct transaction *transaction) {
        courier->active = true;
        courier->transaction = *transaction;
        courier->lacked = SIZE_MAX;
        courier->changes.size = 0;
        write_raw(&courier->changes, transaction->changes.data, transaction->changes.size);
        send_burst(courier);
}

bool courier_is_busy(const struct courier *courier) {
        return courier->active;
}

void courier_cancel(struct courier *courier) {
        courier->active = false;
        courier->carried = 0;
        if (!courier->sending)
                keep_records(courier, 0);
        release_load(courier);
}

struct courier *courier_new(struct device_set *devices, struct fragments *fragments,
                            const struct courier_handler *handler, void *context) {
        struct courier *courier = NEW(struct courier);
        *courier = (struct courier){ devices, fragments, handler, context, .loaded = { on_loaded } };
        return courier;
}

void courier_free(struct courier *courier) {
        writer_release(&courier->changes);
        free(courier->wanted.items);
        free(courier->records.items);
        free(courier);
}
