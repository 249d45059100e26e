/* A view of the store that remembers its first failure, as a reader does: from then on it finds nothing and writes
 * nothing. So an algorithm runs to its end, and its caller asks once, before acting on anything that was not found. */
#pragma once

#include "common/kv.h"
#include "common/message.h"
#include "server/schema.h"

struct rows {
        struct kv *kv;
        struct volume_id volume; /* no row of another volume can be named through this view */
        int error;
        struct kv_store *store; /* set if kv is a snapshot that this view ends */
        struct writer value;
};

#define VOLUME_NONE ((struct volume_id){ 0 })

/* Both need SCOPED(rows_release). A snapshot holds only what is durable. */
struct rows rows_of(struct kv *kv, struct volume_id volume);
struct rows rows_snapshot(struct kv_store *store, struct volume_id volume);
void rows_release(struct rows *rows);

/* Calls change in a writer, as often as the store asks for that, and commits unless it fails or its rows have. */
int rows_transact(struct kv_store *store, int (*change)(struct rows *rows, void *context), void *context);

/* Does nothing if error is not negative. */
void rows_fail(struct rows *rows, int error);

struct row_key rows_key(const struct rows *rows, enum table table);
/* A key that goes on with an object's id. */
struct row_key rows_object_key(const struct rows *rows, enum table table, struct object_id object);

/* The value is borrowed until the next change. */
bool rows_get(struct rows *rows, const struct row_key *key, struct reader *ret);
/* Whether all of a value was read, and was valid. If not, the store is damaged, and the view fails with -EUCLEAN. */
bool rows_decoded(struct rows *rows, const struct reader *value);

/* An empty writer, in which to build a value for rows_put_value(). */
struct writer *rows_value(struct rows *rows);
void rows_put_value(struct rows *rows, const struct row_key *key);
void rows_put(struct rows *rows, const struct row_key *key, struct bytes value);
void rows_remove(struct rows *rows, const struct row_key *key);

/* A walk over the keys that have a prefix. Rows may be changed between its steps. */
struct row_scan {
        struct row_key next, last;
        size_t prefix_size;
        struct bytes rest; /* of the current row's key, after the prefix; borrowed until the next step */
        struct reader value;
};

struct row_scan row_scan_of(const struct row_key *prefix);
/* Starts at the keys in which this number follows the prefix. */
struct row_scan row_scan_from(const struct row_key *prefix, uint64_t number);
/* Moves to the next row, whose key must have rest_size bytes after the prefix. */
bool rows_next(struct rows *rows, struct row_scan *scan, size_t rest_size);

/* The first object, from this number on, that has a row in a table whose keys start with one. */
bool rows_next_object(struct rows *rows, enum table table, uint64_t first, struct object_id *ret);
/* Moves *at to the next key of the whole store, and gives its value. An empty key is before all. */
bool rows_after(struct rows *rows, struct row_key *at, struct bytes *ret_value);

/* The name of a volume, a client or a device, within a value. */
void write_row_label(struct writer *writer, const char *label);
void read_row_label(struct reader *reader, char ret[LABEL_SIZE_MAX + 1]);
