/* A treap whose priorities are the hashes of its keys. A node that is shared is copied before it is changed. */
#include "tests/sim/snapshot.h"

#include <xxhash.h>

struct snapshot {
        struct snapshot *lower, *higher;
        struct payload *pair; /* the key, then the value */
        size_t key_size;
        uint64_t priority;
        uint64_t size;
        unsigned references;
};

struct snapshot *snapshot_ref(struct snapshot *snapshot) {
        if (snapshot)
                snapshot->references++;
        return snapshot;
}

void snapshot_unref(struct snapshot *snapshot) {
        if (!snapshot || --snapshot->references > 0)
                return;
        snapshot_unref(snapshot->lower);
        snapshot_unref(snapshot->higher);
        payload_unref(snapshot->pair);
        free(snapshot);
}

uint64_t snapshot_size(const struct snapshot *snapshot) {
        return snapshot ? snapshot->size : 0;
}

static struct bytes key_of(const struct snapshot *node) {
        return bytes_of(payload_bytes(node->pair).data, node->key_size);
}

bool snapshot_seek(const struct snapshot *snapshot, struct bytes first, struct kv_pair *ret) {
        const struct snapshot *best = NULL;

        while (snapshot)
                if (bytes_compare(key_of(snapshot), first) < 0)
                        snapshot = snapshot->higher;
                else {
                        best = snapshot;
                        snapshot = snapshot->lower;
                }
        if (!best)
                return false;

        struct bytes pair = payload_bytes(best->pair);

        *ret = (struct kv_pair){ key_of(best), bytes_of(pair.data + best->key_size, pair.size - best->key_size) };
        return true;
}

static struct snapshot *unshare_node(struct snapshot *node) {
        if (node->references == 1)
                return node;

        struct snapshot *copy = memory_duplicate(node, sizeof(*node));

        node->references--;
        copy->references = 1;
        snapshot_ref(copy->lower);
        snapshot_ref(copy->higher);
        payload_ref(copy->pair);
        return copy;
}

static struct snapshot *measured(struct snapshot *node) {
        node->size = snapshot_size(node->lower) + payload_bytes(node->pair).size + snapshot_size(node->higher);
        return node;
}

/* Consumes tree, and drops the pair with this key. */
static void split(struct snapshot *tree, struct bytes key, struct snapshot **ret_lower, struct snapshot **ret_higher) {
        if (!tree) {
                *ret_lower = *ret_higher = NULL;
                return;
        }

        int order = bytes_compare(key, key_of(tree));

        tree = unshare_node(tree);
        if (order < 0) {
                split(tree->lower, key, ret_lower, &tree->lower);
                *ret_higher = measured(tree);
        } else if (order > 0) {
                split(tree->higher, key, &tree->higher, ret_higher);
                *ret_lower = measured(tree);
        } else {
                *ret_lower = TAKE(tree->lower);
                *ret_higher = TAKE(tree->higher);
                snapshot_unref(tree);
        }
}

/* Consumes both. */
static struct snapshot *join(struct snapshot *lower, struct snapshot *higher) {
        if (!lower || !higher)
                return lower ? lower : higher;

        if (lower->priority > higher->priority) {
                lower = unshare_node(lower);
                lower->higher = join(lower->higher, higher);
                return measured(lower);
        }
        higher = unshare_node(higher);
        higher->lower = join(lower, higher->lower);
        return measured(higher);
}

void snapshot_put(struct snapshot **snapshot, struct bytes key, struct bytes value) {
        struct snapshot *node = NEW(struct snapshot), *lower, *higher;

        node->pair = payload_new(key.size + value.size);
        node->key_size = key.size;
        node->priority = XXH3_64bits(key.data, key.size);
        node->references = 1;
        memcpy(payload_data(node->pair), key.data, key.size);
        if (value.size > 0)
                memcpy(payload_data(node->pair) + key.size, value.data, value.size);

        split(*snapshot, key_of(node), &lower, &higher);
        *snapshot = join(join(lower, measured(node)), higher);
}

void snapshot_remove(struct snapshot **snapshot, struct bytes key) {
        struct snapshot *lower, *higher;

        split(*snapshot, key, &lower, &higher);
        *snapshot = join(lower, higher);
}
