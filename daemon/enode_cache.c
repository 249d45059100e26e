#include "daemon/enode_cache.h"

#include <bsd/sys/queue.h>
#include <uthash.h>

struct cached_enode {
        struct enode enode;
        TAILQ_ENTRY(cached_enode) link;
        UT_hash_handle hh;
};

struct enode_cache {
        size_t capacity;
        struct cached_enode *by_object;
        TAILQ_HEAD(, cached_enode) by_age; /* least recently used first */
};

struct enode_cache *enode_cache_new(size_t memory) {
        struct enode_cache *cache = NEW(struct enode_cache);
        cache->capacity = MAX(memory / sizeof(struct cached_enode), 1);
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
        while (cache->by_object)
                free(take_oldest(cache));
        free(cache);
}

static struct cached_enode *find(struct enode_cache *cache, struct object_id object) {
        struct cached_enode *cached;
        HASH_FIND(hh, cache->by_object, &object, sizeof(object), cached);
        return cached;
}

struct enode *enode_cache_get(struct enode_cache *cache, struct object_id object, const struct inode *inode) {
        struct cached_enode *cached = find(cache, object);

        if (cached) {
                TAILQ_REMOVE(&cache->by_age, cached, link);
        } else {
                cached =
                        HASH_COUNT(cache->by_object) >= cache->capacity ? take_oldest(cache) : NEW(struct cached_enode);
                cached->enode = (struct enode){ object };
                HASH_ADD(hh, cache->by_object, enode.object, sizeof(object), cached);
        }
        TAILQ_INSERT_TAIL(&cache->by_age, cached, link);

        if (!version_equal(cached->enode.data_version, inode->data_version) || cached->enode.size != inode->size)
                cached->enode = (struct enode){ object, inode->data_version, inode->size };
        return &cached->enode;
}
