/* Open addressing with linear probing. The capacity is a power of two, and a slot is free if its count is 0. */
#include "daemon/tally.h"

#include <xxhash.h>

#include "common/memory.h"

#define CAPACITY_MIN ((size_t) 64)

struct tally_slot {
        uint64_t id, count;
};

void tally_release(struct tally *tally) {
        free(tally->slots);
        *tally = (struct tally){};
}

static size_t wrap(const struct tally *tally, uint64_t index) {
        return (size_t) (index & (tally->capacity - 1));
}

static size_t home_of(const struct tally *tally, uint64_t id) {
        return wrap(tally, XXH3_64bits(&id, sizeof(id)));
}

/* The id's slot, or the free one that it would take. */
static size_t find(const struct tally *tally, uint64_t id) {
        size_t index = home_of(tally, id);

        while (tally->slots[index].count != 0 && tally->slots[index].id != id)
                index = wrap(tally, index + 1);
        return index;
}

static void resize(struct tally *tally, size_t capacity) {
        struct tally old = *tally;

        tally->slots = memory_zeroed(capacity, sizeof(*tally->slots));
        tally->capacity = capacity;
        for (size_t i = 0; i < old.capacity; i++)
                if (old.slots[i].count != 0)
                        tally->slots[find(tally, old.slots[i].id)] = old.slots[i];
        free(old.slots);
}

/* Moves up each later id of the run that could not be found across a gap. */
static void vacate(struct tally *tally, size_t gap) {
        for (size_t i = wrap(tally, gap + 1); tally->slots[i].count != 0; i = wrap(tally, i + 1))
                if (wrap(tally, i - home_of(tally, tally->slots[i].id)) >= wrap(tally, i - gap)) {
                        tally->slots[gap] = tally->slots[i];
                        gap = i;
                }
        tally->slots[gap].count = 0;

        if (--tally->used < tally->capacity / 8 && tally->capacity > CAPACITY_MIN)
                resize(tally, tally->capacity / 2);
}

uint64_t tally_get(const struct tally *tally, uint64_t id) {
        return tally->capacity > 0 ? tally->slots[find(tally, id)].count : 0;
}

void tally_set(struct tally *tally, uint64_t id, uint64_t count) {
        if (tally->used >= tally->capacity / 4 * 3)
                resize(tally, MAX(2 * tally->capacity, CAPACITY_MIN));

        size_t index = find(tally, id);
        bool is_there = tally->slots[index].count != 0;

        if (count != 0) {
                tally->slots[index] = (struct tally_slot){ id, count };
                tally->used += !is_there;
        } else if (is_there) {
                vacate(tally, index);
        }
}

bool tally_next(const struct tally *tally, size_t *cursor, uint64_t *ret_id) {
        while (*cursor < tally->capacity) {
                const struct tally_slot *slot = &tally->slots[(*cursor)++];

                if (slot->count != 0) {
                        *ret_id = slot->id;
                        return true;
                }
        }
        return false;
}
