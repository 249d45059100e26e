/* The rows of a cache's index that describe its packs and chunks; devices/cache_records.h has those for metadata.
 * A row that does not decode is -EUCLEAN. */
#pragma once

#include "common/pack_chunks.h"
#include "devices/cache_packs.h"

/* The first byte of each key. */
enum cache_row {
        CACHE_ROW_CHUNK = 'C',
        CACHE_ROW_GHOST = 'G',
        CACHE_ROW_HEAD = 'H',
        CACHE_ROW_MEMBER = 'M',
        CACHE_ROW_PACK = 'P',
        CACHE_ROW_RECORD = 'R',
        CACHE_ROW_STANDING = 'S',
        CACHE_ROW_USED = 'U',
};

/* How the index stands to the metadata log. */
struct log_state {
        uint64_t file;   /* the index has all of the log up to this file, and in that up to offset */
        uint32_t offset; /* 0 if it has none of it */
        uint64_t size;   /* of all files, up to there */
        uint64_t checkpoint_size;
        bool falls_short; /* the index holds more than a replay would give */
};

/* An index without one has not been built. */
struct index_head {
        struct device_id device;
        struct log_state log;
};

/* 1 and the head, or 0. */
int cache_index_get_head(struct kv *index, struct index_head *ret);
int cache_index_put_head(struct kv *index, const struct index_head *head);

struct pack_row {
        struct pack_name name;
        uint32_t size; /* the index knows nothing beyond this */
        bool growing;  /* bursts append to it; true of one pack of each kind at most */
        bool proven;   /* eviction has found it worth keeping */
        uint64_t turn; /* eviction comes to the lowest first */
};

struct pack_table {
        struct pack_row *items;
        size_t count, capacity;
};

void pack_table_release(struct pack_table *table);
uint64_t pack_table_size(const struct pack_table *table);

/* Oldest first. */
int cache_index_list_packs(struct kv *index, struct pack_table *ret);
/* 1 and its row, or 0. */
int cache_index_get_pack(struct kv *index, struct pack_name name, struct pack_row *ret);
int cache_index_put_pack(struct kv *index, const struct pack_row *row);
/* With the chunks that are found in it. */
int cache_index_remove_pack(struct kv *index, struct pack_name name);

struct chunk_location {
        struct pack_name pack;
        struct chunk_place place;
};

/* 1 and where it is, or 0. */
int cache_index_find_chunk(struct kv *index, const struct chunk_id *id, struct chunk_location *ret);
/* In place of any other copy. */
int cache_index_put_chunk(struct kv *index, struct pack_name pack, const struct packed_chunk *chunk);
int cache_index_forget_chunk(struct kv *index, const struct chunk_id *id);
/* Whether a chunk has been read since it was filled, or since eviction last came to it: 1 or 0. */
int cache_index_was_used(struct kv *index, const struct chunk_id *id);
int cache_index_set_used(struct kv *index, const struct chunk_id *id, bool used);

struct chunk_list {
        struct packed_chunk *items;
        size_t count, capacity;
};

void chunk_list_release(struct chunk_list *chunks);
/* Appends all that were put in the pack, whether or not they are still found there. */
int cache_index_list_chunks(struct kv *index, struct pack_name pack, struct chunk_list *chunks);
/* The same for those that are. */
int cache_index_list_live_chunks(struct kv *index, struct pack_name pack, struct chunk_list *chunks);
/* Enters a whole pack that grows no more. */
int cache_index_add_pack(struct kv *index, struct pack_name name, uint32_t size, const struct chunk_list *chunks);
