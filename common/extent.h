/* A run of a file's bytes, and where they are. A file's map is its extents, which never overlap and end within its
 * size; what they leave out reads as zeros. */
#pragma once

#include "common/ids.h"

enum extent_source {
        EXTENT_CHUNK = 1,
        EXTENT_HOLE,    /* only in a change, where it removes what it covers */
        EXTENT_JOURNAL, /* only inside a client: bytes that are not yet cut into chunks */
        EXTENT_LOST,    /* data that nobody has any more, of any length: it reads as EIO, as a bad sector does */
};

/* A record in a client's journal. */
struct journal_position {
        uint64_t segment;
        uint32_t offset;
};

struct extent {
        uint64_t offset, length; /* in the file; never empty, and within FILE_SIZE_MAX */
        enum extent_source source;
        uint32_t source_offset, source_size; /* where it starts in the chunk or record, and the size of all of that */
        union {
                struct chunk_id chunk;
                struct journal_position journal;
        };
};

static inline uint64_t extent_end(const struct extent *extent) {
        return extent->offset + extent->length;
}

static inline bool extent_has_source(const struct extent *extent) {
        return extent->source == EXTENT_CHUNK || extent->source == EXTENT_JOURNAL;
}

/* The part of extent within [from, to). Its length is 0 if there is none. */
struct extent extent_clip(const struct extent *extent, uint64_t from, uint64_t to);

void write_extent(struct writer *writer, const struct extent *extent);
/* Accepts every source; checks the bounds, and that source_size is at most CHUNK_SIZE_MAX. */
struct extent read_extent(struct reader *reader);
