#include "common/kv.h"

#include <errno.h>

static bool key_is_valid(struct bytes key) {
        return key.size > 0 && key.size <= KV_KEY_SIZE_MAX;
}

int kv_get(struct kv *kv, struct bytes key, struct bytes *ret) {
        return key_is_valid(key) ? kv->operations->get(kv, key, ret) : 0;
}

int kv_seek(struct kv *kv, struct bytes first, struct bytes last, struct kv_pair *ret) {
        return kv->operations->seek(kv, first, last, ret);
}

int kv_put(struct kv *kv, struct bytes key, struct bytes value) {
        return key_is_valid(key) ? kv->operations->put(kv, key, value) : -EINVAL;
}

int kv_remove(struct kv *kv, struct bytes key) {
        return key_is_valid(key) ? kv->operations->remove(kv, key) : 0;
}

size_t kv_key_after(struct bytes key, uint8_t ret[KV_KEY_SIZE_MAX]) {
        size_t size = key.size;

        memmove(ret, key.data, size);
        if (size < KV_KEY_SIZE_MAX) {
                ret[size] = 0;
                return size + 1;
        }
        while (size > 0 && ret[size - 1] == UINT8_MAX)
                size--;
        if (size > 0)
                ret[size - 1]++;
        return size;
}

int kv_begin(struct kv_store *store, enum kv_access access, struct kv **ret) {
        return store->operations->begin(store, access, ret);
}

int kv_commit(struct kv_store *store, struct kv *transaction) {
        return store->operations->commit(store, transaction);
}

void kv_abort(struct kv_store *store, struct kv *transaction) {
        if (transaction)
                store->operations->abort(store, transaction);
}

void kv_store_close(struct kv_store *store) {
        if (store)
                store->operations->close(store);
}
