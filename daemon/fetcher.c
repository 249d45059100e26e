#include "daemon/fetcher.h"

#include <errno.h>
#include <uthash.h>

/* That of a folder of some dozen files. */
#define FIRST_USUAL_SIZE (16 * KIB)
#define USUAL_SIZE_MIN KIB

struct fetch {
        struct record_fetch request;
        struct fetcher *fetcher;
        uint8_t family[RECORD_KEY_SIZE]; /* its object and kind: one answer usually brings all of them */
        struct waiter room;
        struct wait_list waiters;
        UT_hash_handle hh;
};

struct fetcher {
        struct device_set *devices;
        void (*fetched)(void *context, const struct batch *batch);
        void *context;
        struct fetch *under_way;
        uint64_t usual_size;
};

struct fetcher *fetcher_new(struct device_set *devices, void (*fetched)(void *context, const struct batch *batch),
                            void *context) {
        struct fetcher *fetcher = NEW(struct fetcher);
        *fetcher = (struct fetcher){ devices, fetched, context, .usual_size = FIRST_USUAL_SIZE };
        return fetcher;
}

void fetcher_free(struct fetcher *fetcher) {
        free(fetcher);
}

static void on_fetched(struct record_fetch *request, int result, const struct batch *batch) {
        struct fetch *fetch = CONTAINER_OF(request, struct fetch, request);
        struct fetcher *fetcher = fetch->fetcher;

        HASH_DEL(fetcher->under_way, fetch);
        if (result >= 0) {
                fetcher->usual_size = (7 * fetcher->usual_size + MAX(batch->items.size, USUAL_SIZE_MIN)) / 8;
                fetcher->fetched(fetcher->context, batch);
        } else if (result != -ENETDOWN && result != -ECANCELED) {
                result = -EIO;
        }
        wait_list_wake(&fetch->waiters, result);
        free(fetch);
}

static void on_room(struct waiter *waiter, __attribute__((unused)) int result) {
        struct fetch *fetch = CONTAINER_OF(waiter, struct fetch, room);
        struct device_set *devices = fetch->fetcher->devices;

        if (devices->closing)
                on_fetched(&fetch->request, -ECANCELED, NULL);
        else
                gauge_fetch(devices->slots[SLOT_SERVER].gauge, &fetch->request);
}

struct wait_list *fetcher_fetch(struct fetcher *fetcher, const struct record_key *key) {
        uint8_t family[RECORD_KEY_SIZE];
        struct fetch *fetch;

        record_key_pack(&(struct record_key){ key->object, key->kind }, family);
        HASH_FIND(hh, fetcher->under_way, family, sizeof(family), fetch);
        if (fetch)
                return &fetch->waiters;

        fetch = NEW(struct fetch);
        *fetch = (struct fetch){ .request = { *key, on_fetched }, .fetcher = fetcher, .room = { on_room } };
        memcpy(fetch->family, family, sizeof(family));
        wait_list_init(&fetch->waiters);
        HASH_ADD(hh, fetcher->under_way, family, sizeof(family), fetch);
        if (!device_set_await_learning(fetcher->devices, &fetch->room))
                gauge_fetch(fetcher->devices->slots[SLOT_SERVER].gauge, &fetch->request);
        return &fetch->waiters;
}

uint64_t fetcher_usual_size(const struct fetcher *fetcher) {
        return fetcher->usual_size;
}
