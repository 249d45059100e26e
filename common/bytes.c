#include "common/bytes.h"

#include <stdalign.h>
#include <stdatomic.h>

struct payload {
        atomic_uint references;
        struct bytes bytes;
        void (*release)(void *owner); /* NULL if the bytes are its own */
        void *owner;
        alignas(max_align_t) uint8_t own[];
};

int bytes_compare(struct bytes a, struct bytes b) {
        size_t common = MIN(a.size, b.size);
        int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
        return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

struct payload *payload_new(size_t size) {
        /* A sum that would wrap becomes a size that no allocator grants. */
        struct payload *payload = memory_allocate(sizeof(*payload) + MIN(size, SIZE_MAX - sizeof(*payload)));
        atomic_init(&payload->references, 1);
        payload->bytes = bytes_of(payload->own, size);
        payload->release = NULL;
        payload->owner = NULL;
        return payload;
}

struct payload *payload_copy(struct bytes bytes) {
        struct payload *payload = payload_new(bytes.size);
        if (bytes.size > 0)
                memcpy(payload->own, bytes.data, bytes.size);
        return payload;
}

struct payload *payload_wrap(struct bytes bytes, void (*release)(void *owner), void *owner) {
        struct payload *payload = payload_new(0);
        payload->bytes = bytes;
        payload->release = release;
        payload->owner = owner;
        return payload;
}

static void release_whole(void *whole) {
        payload_unref(whole);
}

struct payload *payload_slice(struct payload *whole, struct bytes part) {
        /* Slices of slices all refer to the original, so that no chain of them builds up. */
        if (whole->release == release_whole)
                whole = whole->owner;
        return payload_wrap(part, release_whole, payload_ref(whole));
}

struct payload *payload_ref(struct payload *payload) {
        atomic_fetch_add_explicit(&payload->references, 1, memory_order_relaxed);
        return payload;
}

void payload_unref(struct payload *payload) {
        if (!payload || atomic_fetch_sub_explicit(&payload->references, 1, memory_order_acq_rel) > 1)
                return;
        if (payload->release)
                payload->release(payload->owner);
        free(payload);
}

uint8_t *payload_data(struct payload *payload) {
        return (uint8_t *) payload->bytes.data;
}

struct bytes payload_bytes(const struct payload *payload) {
        return payload->bytes;
}
