#include "daemon/enode_cache.h"

#include <bsd/sys/queue.h>
#include <uthash.h>

#define WALK_PAUSE_MAX (5 * SECOND)

struct cached_enode {
        struct enode enode;
        struct walk_mark mark;
        uint64_t walk; /* for which the mark holds */
        TAILQ_ENTRY(cached_enode) link;
        UT_hash_handle hh;
};

struct enode_cache {
        struct cached_enode *all; /* in one block, as they outlive what is allocated between them */
        size_t capacity;
        struct cached_enode *by_object;
        TAILQ_HEAD(, cached_enode) by_age; /* least recently used first */
        uint64_t walk;
        usec_t last_step;
};

struct enode_cache *enode_cache_new(size_t memory) {
        struct enode_cache *cache = NEW(struct enode_cache);
        cache->capacity = MAX(memory / sizeof(struct cached_enode), 1);
        cache->all = memory_resize(NULL, cache->capacity, sizeof(*cache->all));
        TAILQ_INIT(&cache->by_age);
        return cache;
}

static struct cached_enode *take_oldest(struct enode_cache *cache) {
        struct cached_enode *oldest = TAILQ_FIRST(&cache->by_age);
        TAILQ_REMOVE(&cache->by_age, oldest, link);
        HASH_DEL(cache->by_object, oldest);
        return oldest;
}

void enode_cache_free(struct enode_cache *cache) {
        HASH_CLEAR(hh, cache->by_object);
        free(cache->all);
        free(cache);
}

static struct cached_enode *use(struct enode_cache *cache, struct object_id object) {
        struct cached_enode *cached;

        HASH_FIND(hh, cache->by_object, &object, sizeof(object), cached);
        if (cached) {
                TAILQ_REMOVE(&cache->by_age, cached, link);
        } else {
                size_t count = HASH_COUNT(cache->by_object);

                cached = count < cache->capacity ? &cache->all[count] : take_oldest(cache);
                *cached = (struct cached_enode){ { object } };
                HASH_ADD(hh, cache->by_object, enode.object, sizeof(object), cached);
        }
        TAILQ_INSERT_TAIL(&cache->by_age, cached, link);
        return cached;
}

struct enode *enode_cache_get(struct enode_cache *cache, struct object_id object, const struct inode *inode) {
        struct enode *enode = &use(cache, object)->enode;

        if (!version_equal(enode->data_version, inode->data_version) || enode->size != inode->size)
                *enode = (struct enode){ object, inode->data_version, inode->size };
        return enode;
}

struct walk_mark *enode_cache_mark(struct enode_cache *cache, struct object_id object) {
        struct cached_enode *cached = use(cache, object);

        if (cached->walk != cache->walk)
                cached->mark = (struct walk_mark){};
        cached->walk = cache->walk;
        return &cached->mark;
}

bool enode_cache_is_walking(const struct enode_cache *cache, usec_t now) {
        return cache->walk > 0 && now - cache->last_step <= WALK_PAUSE_MAX;
}

uint64_t enode_cache_note_step(struct enode_cache *cache, usec_t now) {
        cache->walk += !enode_cache_is_walking(cache, now);
        cache->last_step = now;
        return cache->walk;
}
