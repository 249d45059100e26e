#include "server/outcomes.h"

static struct row_key key_of(const struct rows *rows, enum table table, struct version transaction) {
        struct row_key key = rows_key(rows, table);

        row_key_add(&key, &transaction, sizeof(transaction));
        return key;
}

bool outcomes_recall(struct rows *rows, struct version transaction, uint64_t *ret_commit, struct writer *forwards) {
        struct row_key key = key_of(rows, TABLE_APPLIED, transaction);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;

        *ret_commit = read_u64(&value);
        while (reader_more(&value)) {
                struct forward forward = read_forward(&value);
                write_forward(forwards, &forward);
        }
        return rows_decoded(rows, &value);
}

void outcomes_remember(struct rows *rows, struct version transaction, uint64_t commit, struct bytes forwards) {
        struct row_key key = key_of(rows, TABLE_APPLIED, transaction);
        struct writer *value = rows_value(rows);

        write_u64(value, commit);
        write_raw(value, forwards.data, forwards.size);
        rows_put_value(rows, &key);
}

uint64_t outcomes_commit_of(struct rows *rows, struct version transaction) {
        struct row_key key = key_of(rows, TABLE_APPLIED, transaction);
        struct reader value;

        return rows_get(rows, &key, &value) ? read_u64(&value) : 0;
}

bool outcomes_extend_stream(struct rows *rows, const struct transaction *transaction) {
        struct row_key old = key_of(rows, TABLE_STREAM_END, transaction->predecessor);
        struct row_key new = key_of(rows, TABLE_STREAM_END, transaction->id);
        struct reader value;

        bool was_last = rows_get(rows, &old, &value);
        if (was_last)
                rows_remove(rows, &old);
        write_u8(rows_value(rows), 0);
        rows_put_value(rows, &new);
        return was_last || version_equal(transaction->predecessor, VERSION_NONE);
}
