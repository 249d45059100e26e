/* Ordered keys and values: the seam for the server's metadata and for a client's indexes. */
#pragma once

#include "common/bytes.h"

/* A key is never empty. */
#define KV_KEY_SIZE_MAX 500

struct kv_pair {
        struct bytes key, value;
};

/* A view of keys, for one thread at a time. What it returns is borrowed until the view's next change or its end.
 * Damage is -EUCLEAN, and a full disk -ENOSPC. */
struct kv {
        const struct kv_operations *operations;
};

struct kv_operations {
        int (*get)(struct kv *kv, struct bytes key, struct bytes *ret);
        int (*seek)(struct kv *kv, struct bytes first, struct bytes last, struct kv_pair *ret);
        int (*put)(struct kv *kv, struct bytes key, struct bytes value);
        int (*remove)(struct kv *kv, struct bytes key);
};

/* 1 and the value, or 0 if there is none. */
int kv_get(struct kv *kv, struct bytes key, struct bytes *ret);
/* 1 and the lowest pair with first <= key <= last, or 0 if there is none. */
int kv_seek(struct kv *kv, struct bytes first, struct bytes last, struct kv_pair *ret);
/* key and value may be borrowed from the same view. */
int kv_put(struct kv *kv, struct bytes key, struct bytes value);
/* A missing key is no error. */
int kv_remove(struct kv *kv, struct bytes key);

/* Writes the lowest key above key, which may lie in ret, and returns its size: 0 if there is none. */
size_t kv_key_after(struct bytes key, uint8_t ret[KV_KEY_SIZE_MAX]);

enum kv_access { KV_READ, KV_WRITE };

/* Safe on any thread. */
struct kv_store {
        const struct kv_store_operations *operations;
};

struct kv_store_operations {
        int (*begin)(struct kv_store *store, enum kv_access access, struct kv **ret);
        int (*commit)(struct kv_store *store, struct kv *transaction);
        void (*abort)(struct kv_store *store, struct kv *transaction);
        void (*close)(struct kv_store *store);
};

/* A snapshot. Any number of readers may be open, also on one thread and beside a writer; one that is held across many
 * commits makes the store grow. A writer waits for the one before it, and ends on the thread that began it. */
int kv_begin(struct kv_store *store, enum kv_access access, struct kv **ret);
/* Ends the transaction, whatever the result. All of it is durable on success. -EAGAIN, from here or from any call on a
 * writer, asks for the whole transaction to be run again. */
int kv_commit(struct kv_store *store, struct kv *transaction);
/* Ends a reader, or drops a writer's changes. Accepts NULL. */
void kv_abort(struct kv_store *store, struct kv *transaction);
/* Accepts NULL. */
void kv_store_close(struct kv_store *store);
DEFINE_CLEANUP(struct kv_store *, kv_store_close)
