/* A folder that holds a cache's packs, or its log. It knows no index, and need not be on the same disk as one. Every
 * call may block, and is safe on any thread. */
#pragma once

#include "common/pack.h"

struct cache_packs {
        struct disk *disk;
        const char *folder;
        struct cipher *cipher; /* NULL in the home */
};

enum pack_kind {
        PACK_FILLED,  /* with chunks as they came */
        PACK_ADOPTED, /* it was a journal's segment */
        PACK_KEPT,    /* with chunks that have outlived an eviction */
        PACK_LOG,     /* with the metadata log */
        PACK_DRAFT,   /* with a checkpoint that may not be whole */
};

/* Numbers rise with time. */
struct pack_name {
        uint64_t number;
        enum pack_kind kind;
};

struct pack_names {
        struct pack_name *items;
        size_t count, capacity;
};

void pack_names_release(struct pack_names *names);
/* Oldest first. */
int pack_name_compare(struct pack_name a, struct pack_name b);

/* Oldest first. Passes over files that are not named as packs are. */
int cache_packs_list(const struct cache_packs *packs, struct pack_names *ret);
int cache_packs_create(const struct cache_packs *packs, struct pack_name name, uint64_t salt, struct pack **ret);
int cache_packs_open(const struct cache_packs *packs, struct pack_name name, enum file_mode mode, struct pack **ret);
/* Reads none of it. */
int cache_packs_size(const struct cache_packs *packs, struct pack_name name, uint64_t *ret);
int cache_packs_rename(const struct cache_packs *packs, struct pack_name from, struct pack_name to);
/* Moves in the file at path, on the same disk, durably. */
int cache_packs_adopt(const struct cache_packs *packs, const char *path, struct pack_name name);
/* Removes the file at path instead, durably. */
int cache_packs_decline(const struct cache_packs *packs, const char *path);
/* A missing one is no error. */
int cache_packs_remove(const struct cache_packs *packs, struct pack_name name);
/* Durably. */
int cache_packs_remove_all(const struct cache_packs *packs);
/* Makes the names durable. */
int cache_packs_sync(const struct cache_packs *packs);

/* Whether this failure to open or read a pack is the pack's own fault, so that trying again is of no use. */
bool pack_error_is_loss(int error);
