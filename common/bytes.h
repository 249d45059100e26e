/* Borrowed bytes, and shared bytes. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "common/memory.h"

#define KIB ((uint64_t) 1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* Points into memory that someone else owns. Not terminated. */
struct bytes {
        const uint8_t *data;
        size_t size;
};

static inline struct bytes bytes_of(const void *data, size_t size) {
        return (struct bytes){ data, size };
}

static inline struct bytes bytes_of_string(const char *text) {
        return bytes_of(text, strlen(text));
}

static inline bool bytes_equal(struct bytes a, struct bytes b) {
        return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* Orders as memcmp does; a prefix comes first. */
int bytes_compare(struct bytes a, struct bytes b);

/* Reference-counted bytes. Immutable once shared, and then safe on any thread. */
struct payload;

/* Uninitialised: the creator fills it through payload_data() before sharing it. */
struct payload *payload_new(size_t size);
struct payload *payload_copy(struct bytes bytes);
/* Shares memory that release(owner) frees, on whichever thread drops the last reference. */
struct payload *payload_wrap(struct bytes bytes, void (*release)(void *owner), void *owner);
/* Shares a part of whole, which it keeps alive. */
struct payload *payload_slice(struct payload *whole, struct bytes part);
struct payload *payload_ref(struct payload *payload);
/* Accepts NULL. */
void payload_unref(struct payload *payload);
DEFINE_CLEANUP(struct payload *, payload_unref)

uint8_t *payload_data(struct payload *payload);
struct bytes payload_bytes(const struct payload *payload);
