#include "devices/write_record.h"

static size_t memory_of(const struct write_record *record) {
        return sizeof(*record) + payload_bytes(record->payload).size;
}

/* Takes over the reference to payload. */
static struct write_record *write_record_new(struct write_budget *budget, enum write_record_kind kind,
                                             struct payload *payload) {
        struct write_record *record = NEW(struct write_record);

        record->kind = kind;
        record->references = 1;
        record->budget = budget;
        record->payload = payload;
        budget->used += memory_of(record);
        return record;
}

struct write_record *write_record_of_chunk(struct write_budget *budget, const struct chunk_id *id,
                                           struct payload *data) {
        struct write_record *record = write_record_new(budget, WRITE_CHUNK, payload_ref(data));

        record->chunk = *id;
        return record;
}

struct write_record *write_record_of_batch(struct write_budget *budget, const struct batch *batch) {
        struct write_record *record = write_record_new(budget, WRITE_BATCH, payload_copy(batch->items));

        record->batch = *batch;
        record->batch.items = payload_bytes(record->payload);
        return record;
}

struct write_record *write_record_of_segment(struct write_budget *budget, const char *path) {
        struct write_record *record =
                write_record_new(budget, WRITE_SEGMENT, payload_copy(bytes_of(path, strlen(path) + 1)));

        record->segment = (const char *) payload_bytes(record->payload).data;
        return record;
}

struct write_record *write_record_of_transaction(struct write_budget *budget, const struct transaction *transaction) {
        struct write_record *record = write_record_new(budget, WRITE_TRANSACTION, payload_copy(transaction->changes));

        record->transaction = *transaction;
        record->transaction.changes = payload_bytes(record->payload);
        return record;
}

struct write_record *write_record_ref(struct write_record *record) {
        record->references++;
        return record;
}

void write_record_unref(struct write_record *record) {
        if (!record || --record->references > 0)
                return;

        record->budget->used -= memory_of(record);
        payload_unref(record->payload);
        free(record);
}
