#include "common/pack_chunks.h"

#include <errno.h>

#include "common/crypto.h"

#define FOOTER_ENTRY_SIZE (sizeof(struct chunk_id) + 9)
#define FOOTER_COUNT_SIZE 4
#define FOOTER_ENTRIES_MAX ((PACK_RECORD_SIZE_MAX - PACK_SEAL_SIZE - FOOTER_COUNT_SIZE) / FOOTER_ENTRY_SIZE)
/* Pieces that lie this close are read in one go, with what is between them, up to a limit. */
#define RUN_GAP_MAX (16 * KIB)
#define RUN_SIZE_MAX MIB

void write_chunk_place(struct writer *writer, const struct chunk_place *place) {
        write_u32(writer, place->offset);
        write_u32(writer, place->record_size);
        write_u8(writer, place->gathered);
}

struct chunk_place read_chunk_place(struct reader *reader) {
        struct chunk_place place;
        place.offset = read_u32(reader);
        place.record_size = read_u32(reader);
        place.gathered = read_bool(reader);
        reader_require(reader, place.record_size <= PACK_RECORD_SIZE_MAX);
        return place;
}

int pack_append_chunk(struct pack *pack, const struct chunk_id *id, struct bytes data, struct chunk_place *ret) {
        struct pack_item item = { .type = PACK_CHUNK, .head = bytes_of(id->bytes, sizeof(id->bytes)), .tail = data };

        int r = pack_append(pack, &item, 1);
        if (r < 0)
                return r;
        *ret = (struct chunk_place){ .offset = item.offset, .record_size = (uint32_t) (item.head.size + data.size) };
        return 0;
}

void write_gather(struct writer *writer, const struct chunk_id *id, struct bytes data,
                  const struct gather_piece pieces[], size_t count) {
        write_chunk_id(writer, id);
        write_u64(writer, checksum(0, data));
        for (size_t i = 0; i < count; i++) {
                write_u32(writer, pieces[i].offset);
                write_u32(writer, pieces[i].size);
        }
}

/* A piece, and where in the chunk it goes. */
struct placed_piece {
        uint32_t offset, end, position;
};

static int compare_offsets(const void *left, const void *right) {
        const struct placed_piece *a = left, *b = right;
        return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Reads as many of the sorted pieces as one read should cover, and returns their number. */
static int read_run(struct pack *pack, const struct placed_piece pieces[], size_t count, uint8_t *data) {
        uint32_t start = pieces[0].offset, end = pieces[0].end;
        size_t taken = 1;

        while (taken < count && pieces[taken].offset <= end + RUN_GAP_MAX &&
               pieces[taken].end - start <= RUN_SIZE_MAX) {
                end = MAX(end, pieces[taken].end);
                taken++;
        }
        if (taken == 1) {
                int r = pack_read_raw(pack, start, data + pieces[0].position, end - start);
                return r < 0 ? r : 1;
        }

        CLEANUP(free) uint8_t *run = memory_allocate(end - start);
        int r = pack_read_raw(pack, start, run, end - start);
        if (r < 0)
                return r;
        for (const struct placed_piece *piece = pieces; piece < pieces + taken; piece++)
                memcpy(data + piece->position, run + (piece->offset - start), piece->end - piece->offset);
        return (int) taken;
}

/* reader stands behind the id. */
static int read_gathered(struct pack *pack, struct reader *reader, struct payload **ret) {
        struct placed_piece pieces[GATHER_PIECES_MAX];
        uint64_t expected = read_u64(reader);
        uint32_t size = 0;
        size_t count = 0;

        while (count < GATHER_PIECES_MAX && reader_more(reader)) {
                uint32_t offset = read_u32(reader);
                uint32_t length = read_u32(reader);
                reader_require(reader, length <= UINT32_MAX - offset && length <= PACK_RECORD_SIZE_MAX - size);
                pieces[count++] = (struct placed_piece){ offset, offset + length, size };
                size += length;
        }
        if (reader_finish(reader) < 0)
                return -EUCLEAN;

        CLEANUP(payload_unref) struct payload *data = payload_new(size);
        qsort(pieces, count, sizeof(pieces[0]), compare_offsets);
        for (size_t done = 0; done < count;) {
                int r = read_run(pack, pieces + done, count - done, payload_data(data));
                if (r < 0)
                        return r;
                done += (size_t) r;
        }
        if (checksum(0, payload_bytes(data)) != expected)
                return -EUCLEAN;
        *ret = TAKE(data);
        return 0;
}

int pack_read_chunk(struct pack *pack, const struct chunk_id *id, const struct chunk_place *place,
                    struct payload **ret) {
        CLEANUP(payload_unref) struct payload *body = NULL;
        int r = pack_read(pack, place->offset, place->gathered ? PACK_GATHER : PACK_CHUNK, place->record_size, &body);
        if (r < 0)
                return r;

        struct reader reader = reader_of(payload_bytes(body));
        struct chunk_id stored = read_chunk_id(&reader);
        if (reader.failed || !chunk_id_equal(&stored, id))
                return -EUCLEAN;
        if (place->gathered)
                return read_gathered(pack, &reader, ret);
        *ret = payload_slice(body, reader.rest);
        return 0;
}

struct listing {
        ARRAY(struct packed_chunk) chunks;
};

/* -EUCLEAN if the pack does not end in a sound footer. */
static int list_from_footer(struct pack *pack, struct listing *listing) {
        uint32_t end = pack_size(pack);
        uint8_t last[FOOTER_COUNT_SIZE];
        int r = pack_read_raw(pack, end - FOOTER_COUNT_SIZE, last, sizeof(last));
        if (r < 0)
                return r;

        struct reader reader = reader_of(bytes_of(last, sizeof(last)));
        uint32_t count = read_u32(&reader);
        if (pack_is_sealed(pack))
                count /= FOOTER_ENTRY_SIZE;

        uint64_t size = (uint64_t) count * FOOTER_ENTRY_SIZE + FOOTER_COUNT_SIZE;
        uint64_t taken = PACK_RECORD_HEADER_SIZE + size + (pack_is_sealed(pack) ? PACK_SEAL_SIZE : 0);
        if (count > FOOTER_ENTRIES_MAX || PACK_HEADER_SIZE + taken > end)
                return -EUCLEAN;

        CLEANUP(payload_unref) struct payload *body = NULL;
        r = pack_read(pack, end - (uint32_t) taken, PACK_FOOTER, (uint32_t) size, &body);
        if (r < 0)
                return r;

        reader = reader_of(payload_bytes(body));
        for (uint32_t i = 0; i < count; i++) {
                struct packed_chunk chunk = { .id = read_chunk_id(&reader) };
                chunk.place = read_chunk_place(&reader);
                ARRAY_APPEND(&listing->chunks, chunk);
        }
        return reader.failed ? -EUCLEAN : 0;
}

bool pack_record_chunk(const struct pack_record *record, struct packed_chunk *ret) {
        if (record->damaged || (record->type != PACK_CHUNK && record->type != PACK_GATHER) ||
            record->body.size < sizeof(struct chunk_id))
                return false;

        struct reader reader = reader_of(record->body);
        ret->id = read_chunk_id(&reader);
        ret->place = (struct chunk_place){ record->offset, record->size, record->type == PACK_GATHER };
        return true;
}

static int list_record(void *context, const struct pack_record *record) {
        struct listing *listing = context;
        struct packed_chunk chunk;

        if (pack_record_chunk(record, &chunk))
                ARRAY_APPEND(&listing->chunks, chunk);
        return 0;
}

int pack_list_chunks(struct pack *pack, struct packed_chunk **ret, size_t *ret_count) {
        struct listing listing = {};

        int r = list_from_footer(pack, &listing);
        if (r == -EUCLEAN) {
                listing.chunks.count = 0;
                r = pack_scan(pack, PACK_HEADER_SIZE, pack_size(pack), PACK_CHUNK_TYPES, list_record, &listing);
        }
        if (r < 0) {
                free(listing.chunks.items);
                return r;
        }
        *ret = listing.chunks.items;
        *ret_count = listing.chunks.count;
        return 0;
}

int pack_finish(struct pack *pack, const struct packed_chunk chunks[], size_t count) {
        /* A footer only saves a scan, so a pack with more chunks than a record can list goes without. */
        if (count > FOOTER_ENTRIES_MAX)
                return 0;

        SCOPED(writer_release) struct writer body = {};
        for (size_t i = 0; i < count; i++) {
                write_chunk_id(&body, &chunks[i].id);
                write_chunk_place(&body, &chunks[i].place);
        }
        write_u32(&body, (uint32_t) count);
        return pack_append(pack, &(struct pack_item){ .type = PACK_FOOTER, .head = writer_bytes(&body) }, 1);
}
