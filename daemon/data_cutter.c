#include "daemon/data_cutter.h"

#include <errno.h>

#include "common/change.h"
#include "common/chunker.h"

static void emit(struct data_cutter *cutter, const struct extent *extent) {
        write_change(&cutter->built->changes, &(struct change){ CHANGE_EXTENT, cutter->object, .extent = *extent });
}

/* Gives NULL for one that is damaged. */
static int read_record(struct data_cutter *cutter, const struct extent *extent, struct payload **ret) {
        int r = cutter->pack ? pack_read(cutter->pack, extent->journal.offset, PACK_DATA, extent->source_size, ret)
                             : -EUCLEAN;
        if (r != -EUCLEAN)
                return r;
        ARRAY_APPEND(&cutter->built->losses.list, loss_of_data(cutter->pack, cutter->object, extent));
        return 0;
}

/* Turns the extents that cannot be read into EXTENT_LOST. run may be NULL. */
static int read_run(struct data_cutter *cutter, struct payload *run) {
        uint64_t start = cutter->run.items[0].offset;
        CLEANUP(payload_unref) struct payload *record = NULL;
        const struct extent *loaded = NULL;

        ARRAY_FOREACH (extent, &cutter->run) {
                if (!loaded || loaded->journal.offset != extent->journal.offset ||
                    loaded->source_size != extent->source_size) {
                        payload_unref(TAKE(record));
                        int r = read_record(cutter, extent, &record);
                        if (r < 0)
                                return r;
                        loaded = extent;
                }
                if (!record)
                        extent->source = EXTENT_LOST;
                else if (run)
                        memcpy(payload_data(run) + (extent->offset - start),
                               payload_bytes(record).data + extent->source_offset, extent->length);
        }
        return 0;
}

/* *next is the first extent of the run that may have a part in the chunk; it is moved on for the following chunk. */
static struct payload *describe_pieces(const struct data_cutter *cutter, const struct extent *chunk, struct bytes data,
                                       size_t *next) {
        struct gather_piece pieces[GATHER_PIECES_MAX];
        size_t count = 0;

        for (; *next < cutter->run.count; ++*next) {
                const struct extent *written = &cutter->run.items[*next];
                struct extent part = extent_clip(written, chunk->offset, extent_end(chunk));
                if (part.length > 0 && count++ < GATHER_PIECES_MAX)
                        pieces[count - 1] = (struct gather_piece){ part.journal.offset + PACK_RECORD_HEADER_SIZE +
                                                                           part.source_offset,
                                                                   (uint32_t) part.length };
                if (extent_end(written) > extent_end(chunk))
                        break;
        }
        if (count > GATHER_PIECES_MAX)
                return NULL;

        struct writer gather = { 0 };
        write_gather(&gather, &chunk->chunk, data, pieces, count);
        return writer_finish(&gather);
}

/* The bytes of the run from its extent next up to the file's offset end. */
static void cut(struct data_cutter *cutter, struct payload *run, size_t next, uint64_t end) {
        for (uint64_t offset = cutter->run.items[next].offset; offset < end;) {
                struct bytes rest = bytes_of(payload_data(run) + (offset - cutter->run.items[0].offset), end - offset);
                struct bytes data = bytes_of(rest.data, chunker_cut(rest));
                struct extent extent = { offset, data.size, EXTENT_CHUNK, .source_size = (uint32_t) data.size,
                                         .chunk = chunk_id_of(cutter->keys, data) };
                struct payload *gather = describe_pieces(cutter, &extent, data, &next);

                ARRAY_APPEND(&cutter->built->chunks,
                             (struct gathered_chunk){ extent.chunk, payload_slice(run, data), gather });
                emit(cutter, &extent);
                offset += data.size;
        }
}

int data_cutter_finish(struct data_cutter *cutter) {
        const struct extent *extents = cutter->run.items;
        size_t count = cutter->run.count;

        if (count == 0)
                return 0;

        CLEANUP(payload_unref)
        struct payload *run =
                cutter->only_checks ? NULL : payload_new(extent_end(&extents[count - 1]) - extents[0].offset);
        int r = read_run(cutter, run);
        if (r < 0)
                return r;

        for (size_t first = 0, last = 0; run && first < count; first = ++last) {
                while (last + 1 < count && extents[last + 1].source == extents[first].source)
                        last++;

                uint64_t offset = extents[first].offset, end = extent_end(&extents[last]);
                if (extents[first].source == EXTENT_LOST)
                        emit(cutter, &(struct extent){ offset, end - offset, EXTENT_LOST });
                else
                        cut(cutter, run, first, end);
        }
        cutter->run.count = 0;
        return 0;
}

int data_cutter_add(struct data_cutter *cutter, const struct extent *extent) {
        bool continues = cutter->run.count > 0 && extent->source == EXTENT_JOURNAL &&
                         extent_end(&cutter->run.items[cutter->run.count - 1]) == extent->offset;

        int r = continues ? 0 : data_cutter_finish(cutter);
        if (r < 0)
                return r;
        if (extent->source == EXTENT_JOURNAL)
                ARRAY_APPEND(&cutter->run, *extent);
        else
                emit(cutter, extent);
        return 0;
}

void data_cutter_release(struct data_cutter *cutter) {
        free(cutter->run.items);
}
