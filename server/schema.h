/* The tables of the store, and how their keys are made. docs/formats/server.md gives every byte. */
#pragma once

#include "common/ids.h"

#define STORE_FORMAT_VERSION 1

/* A key's first byte. */
enum table {
        TABLE_SETTING = 1,
        TABLE_VOLUME_NAME,
        TABLE_INVITATION,
        TABLE_CLIENT,
        TABLE_CLIENT_NAME,

        /* In these, a volume's id comes next. */
        TABLE_VOLUME = 16,
        TABLE_VOLUME_STATE,
        TABLE_DEVICE,
        TABLE_RECORD,
        TABLE_CHUNK,
        TABLE_APPLIED,
        TABLE_LOG,
        TABLE_SUPERSEDED,
        TABLE_BEFORE_IMAGE,
        TABLE_LAST_NAME,
        TABLE_FORWARD,
        TABLE_FOLDER_FORWARD,
        TABLE_NAME_FORWARD,
        TABLE_CONFLICT,
        TABLE_CONFLICT_INDEX,
        TABLE_FORMER_NAME,
        TABLE_FORMER_HOLDER,

        TABLE_STREAM_END = 48,
        TABLE_REINSTATED,
        TABLE_COLLECTED,
        TABLE_TOMBSTONE,
};

#define SETTING_FORMAT "format"
#define SETTING_ADDRESS "address"

/* Above the size of every key. */
#define ROW_KEY_CAPACITY 72

struct row_key {
        uint8_t bytes[ROW_KEY_CAPACITY];
        size_t size;
};

/* Starts a key. volume counts only in a table that is kept per volume. */
struct row_key row_key_of(enum table table, struct volume_id volume);
struct row_key row_key_of_setting(const char *name);
void row_key_add(struct row_key *key, const void *data, size_t size);
/* Big-endian, so that byte order is the order of numbers. */
void row_key_add_number(struct row_key *key, uint64_t number);
/* The inverse, of eight bytes. */
uint64_t row_key_number(const uint8_t *bytes);

static inline struct bytes row_key_bytes(const struct row_key *key) {
        return bytes_of(key->bytes, key->size);
}
