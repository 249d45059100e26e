#include <errno.h>

#include "tests/sim/medium.h"
#include "tests/support/test.h"

struct virtual_store {
        struct kv_store interface;
        struct access access;
        struct item *item;
        enum kv_durability durability;
        size_t transactions;
};

struct virtual_transaction {
        struct kv interface;
        struct virtual_store *store;
        struct snapshot *pairs;
        enum kv_access access;
};

static struct virtual_store *store_of(struct kv_store *interface) {
        return CONTAINER_OF(interface, struct virtual_store, interface);
}

static struct virtual_transaction *transaction_of(struct kv *interface) {
        return CONTAINER_OF(interface, struct virtual_transaction, interface);
}

static int virtual_seek(struct kv *interface, struct bytes first, struct bytes last, struct kv_pair *ret) {
        struct virtual_transaction *transaction = transaction_of(interface);
        struct kv_pair pair;

        int r = access_check_read(&transaction->store->access);
        if (r < 0)
                return r;

        if (!snapshot_seek(transaction->pairs, first, &pair) || bytes_compare(pair.key, last) > 0)
                return 0;
        transaction->store->access.disk->counters.found_bytes += pair.value.size;
        *ret = pair;
        return 1;
}

static int virtual_get(struct kv *interface, struct bytes key, struct bytes *ret) {
        struct kv_pair pair;

        int r = virtual_seek(interface, key, key, &pair);
        if (r > 0)
                *ret = pair.value;
        return r;
}

static int check_change(const struct virtual_transaction *transaction, struct bytes key) {
        if (transaction->access != KV_WRITE)
                FAIL("a reader of a store has tried to change it");
        if (key.size == 0 || key.size > KV_KEY_SIZE_MAX)
                FAIL("a key of %zu bytes does not fit a store", key.size);
        return access_check(&transaction->store->access);
}

static int virtual_put(struct kv *interface, struct bytes key, struct bytes value) {
        int r = check_change(transaction_of(interface), key);
        if (r < 0)
                return r;

        snapshot_put(&transaction_of(interface)->pairs, key, value);
        return 0;
}

static int virtual_remove(struct kv *interface, struct bytes key) {
        int r = check_change(transaction_of(interface), key);
        if (r < 0)
                return r;

        snapshot_remove(&transaction_of(interface)->pairs, key);
        return 0;
}

static const struct kv_operations view_operations = {
        .get = virtual_get,
        .seek = virtual_seek,
        .put = virtual_put,
        .remove = virtual_remove,
};

static int virtual_begin(struct kv_store *interface, enum kv_access access, struct kv **ret) {
        struct virtual_store *store = store_of(interface);

        int r = access_check(&store->access);
        if (r < 0)
                return r;
        if (access == KV_WRITE && store->item->writer)
                FAIL("a second writer of a store would wait for ever: the first is held across events");

        struct virtual_transaction *transaction = NEW(struct virtual_transaction);

        *transaction =
                (struct virtual_transaction){ { &view_operations }, store, snapshot_ref(store->item->pairs), access };
        if (access == KV_WRITE)
                store->item->writer = &transaction->interface;
        store->transactions++;
        *ret = &transaction->interface;
        return 0;
}

static void virtual_abort(struct kv_store *interface, struct kv *view) {
        struct virtual_store *store = store_of(interface);

        if (store->item->writer == view)
                store->item->writer = NULL;
        store->transactions--;
        snapshot_unref(transaction_of(view)->pairs);
        free(transaction_of(view));
}

static int publish(struct virtual_store *store, struct snapshot *pairs) {
        struct virtual_disk *disk = store->access.disk;

        if (access_check(&store->access) == 0 && chance_one_in(&disk->chance, disk->retry_odds))
                return -EAGAIN;

        int r = step_begin(&store->access);
        if (r < 0)
                return r;

        bool fits = snapshot_size(pairs) <= snapshot_size(store->item->pairs) + medium_available(disk);
        /* A commit that reports an error has not happened; one that a power cut interrupts may have. */
        bool lost = step_is_doomed(disk) && (disk->fault.error != 0 || chance_one_in(&disk->chance, 2));

        if (fits && !lost) {
                snapshot_ref(pairs);
                snapshot_unref(store->item->pairs);
                store->item->pairs = pairs;
                disk->counters.commits++;
                disk->counters.syncs += store->durability == KV_DURABLE;
        }
        r = step_end(disk);
        return r == 0 && !fits ? -ENOSPC : r;
}

static int virtual_commit(struct kv_store *interface, struct kv *view) {
        struct virtual_transaction *transaction = transaction_of(view);

        int r = transaction->access == KV_WRITE ? publish(store_of(interface), transaction->pairs) : 0;

        virtual_abort(interface, view);
        return r;
}

static void virtual_close(struct kv_store *interface) {
        struct virtual_store *store = store_of(interface);

        if (store->transactions > 0)
                FAIL("a store was closed under %zu open transactions", store->transactions);
        store->access.disk->counters.open_files--;
        item_release(store->access.disk, store->item);
        free(store);
}

static const struct kv_store_operations store_operations = {
        .begin = virtual_begin,
        .commit = virtual_commit,
        .abort = virtual_abort,
        .close = virtual_close,
};

struct kv_store *virtual_store_open(struct access access, struct item *item, enum kv_durability durability) {
        struct virtual_store *store = NEW(struct virtual_store);

        *store = (struct virtual_store){ { &store_operations }, access, item, durability };
        item->holders++;
        access.disk->counters.open_files++;
        access.disk->counters.store_openings++;
        return &store->interface;
}
