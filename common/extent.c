#include "common/extent.h"

#include "common/chunker.h"
#include "common/record.h"

struct extent extent_clip(const struct extent *extent, uint64_t from, uint64_t to) {
        uint64_t start = MAX(extent->offset, from), end = MIN(extent_end(extent), to);
        struct extent part = *extent;

        if (start >= end) {
                part.length = 0;
                return part;
        }

        part.offset = start;
        part.length = end - start;
        if (extent_has_source(extent))
                part.source_offset += (uint32_t) (start - extent->offset);
        return part;
}

void write_extent(struct writer *writer, const struct extent *extent) {
        write_u64(writer, extent->offset);
        write_u64(writer, extent->length);
        write_u8(writer, extent->source);
        if (!extent_has_source(extent))
                return;

        write_u32(writer, extent->source_offset);
        write_u32(writer, extent->source_size);
        if (extent->source == EXTENT_CHUNK) {
                write_chunk_id(writer, &extent->chunk);
        } else {
                write_u64(writer, extent->journal.segment);
                write_u32(writer, extent->journal.offset);
        }
}

static void read_source(struct reader *reader, struct extent *extent) {
        extent->source_offset = read_u32(reader);
        extent->source_size = read_u32(reader);
        reader_require(reader, extent->source_size <= CHUNK_SIZE_MAX);
        reader_require(reader, extent->source_offset + extent->length <= extent->source_size);

        if (extent->source == EXTENT_CHUNK) {
                extent->chunk = read_chunk_id(reader);
        } else {
                extent->journal.segment = read_u64(reader);
                extent->journal.offset = read_u32(reader);
        }
}

struct extent read_extent(struct reader *reader) {
        struct extent extent = { 0 };

        extent.offset = read_u64(reader);
        extent.length = read_u64(reader);
        reader_require(reader, extent.offset < FILE_SIZE_MAX);
        reader_require(reader, extent.length > 0 && extent.length <= FILE_SIZE_MAX - extent.offset);

        extent.source = read_choice(reader, EXTENT_CHUNK, EXTENT_LOST);
        if (extent_has_source(&extent))
                read_source(reader, &extent);
        return reader->failed ? (struct extent){ 0 } : extent;
}
