/* The journal's files: numbered packs, and the chunks that have been found in them. Loop thread only. */
#pragma once

#include <bsd/sys/queue.h>

#include "common/extent.h"
#include "common/pack_chunks.h"

#define JOURNAL_FOLDER "journal"
/* A file that only holds room. */
#define JOURNAL_RESERVE_PATH JOURNAL_FOLDER "/reserve"

struct segment_path {
        char text[sizeof(JOURNAL_FOLDER "/0123456789abcdef.pack")];
};

struct segment_path segment_path_of(uint64_t number);
/* The numbers of the segments on a disk, in rising order. The caller frees *ret. May block. */
int segments_list(struct disk *disk, uint64_t **ret, size_t *ret_count);
/* Mends its header if need be. For any thread; may block. */
int segment_open_pack(struct disk *disk, uint64_t number, struct pack **ret);
/* Whether an error from opening a segment means that nothing of it is left. */
bool segment_is_lost(int error);

enum segment_state {
        SEGMENT_ACTIVE,   /* takes changes */
        SEGMENT_FINISHED, /* holds transactions that are not settled */
        SEGMENT_RELEASED, /* on its way to the cache */
        SEGMENT_GONE,     /* the cache's now; still open because it is pinned */
};

struct segment {
        uint64_t number;
        enum segment_state state;
        uint64_t last_sequence; /* no later transaction has a part in it */
        bool dirty;             /* holds changes that no sync has begun to cover */
        unsigned pins;
        struct pack *pack; /* NULL while nothing needs it open */
        ARRAY(struct segment_chunk *) chunks;
        TAILQ_ENTRY(segment) link;
};

struct segments {
        struct disk *disk;
        TAILQ_HEAD(segment_list, segment) list; /* oldest first */
        struct segment_chunk *chunks;
};

void segments_init(struct segments *segments, struct disk *disk);
void segments_release(struct segments *segments);

/* Appends an active segment, and takes a reference to pack, unless that is NULL. */
struct segment *segments_add(struct segments *segments, uint64_t number, struct pack *pack);
struct segment *segments_find(struct segments *segments, uint64_t number);

/* A new reference to a segment's pack. */
int segments_open(struct segments *segments, uint64_t number, struct pack **ret);
/* Closes a pack that nothing needs open, so that a long journal takes few descriptors. */
void segment_rest(struct segment *segment);

/* Keeps a segment readable after it has passed to the cache, and even after the cache has dropped it. */
int segments_pin(struct segments *segments, uint64_t number);
void segments_unpin(struct segments *segments, uint64_t number);

/* The cache has taken a released segment, or could not: either way it leaves the journal. If its file cannot be
 * removed, it counts as finished again. */
int segments_drop(struct segments *segments, uint64_t number);

/* A chunk of a transaction, and how to find it among the bytes that were written. */
struct gathered_chunk {
        struct chunk_id id;
        struct payload *data;
        struct payload *gather; /* the body of its PACK_GATHER record; NULL if it is in too many pieces for one */
};

/* Records in a segment which chunks its data makes, so that they can be read by id, and the cache can take it over. */
int segments_add_chunks(struct segments *segments, uint64_t number, const struct gathered_chunk chunks[], size_t count);
/* Finds those that an earlier run recorded. May block. */
int segments_load_chunks(struct segments *segments, struct segment *segment);
bool segments_hold_chunk(struct segments *segments, const struct chunk_id *id);
/* Gives a new reference to the pack. */
bool segments_find_chunk(struct segments *segments, const struct chunk_id *id, struct pack **ret_pack,
                         struct chunk_place *ret_place);
