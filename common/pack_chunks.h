/* Chunks in a pack.
 *
 * A PACK_CHUNK record holds a chunk's id and bytes. A PACK_GATHER record holds its id, a checksum, and a list of pieces
 * of the same pack: that is how written bytes reach the disk once, and become chunks afterwards. A finished pack ends
 * in a PACK_FOOTER, which lists its chunks. */
#pragma once

#include "common/ids.h"
#include "common/pack.h"

#define GATHER_PIECES_MAX 512

/* The record that describes a chunk. */
struct chunk_place {
        uint32_t offset;
        uint32_t record_size; /* of its body */
        bool gathered;
};

void write_chunk_place(struct writer *writer, const struct chunk_place *place);
struct chunk_place read_chunk_place(struct reader *reader);

struct packed_chunk {
        struct chunk_id id;
        struct chunk_place place;
};

/* Bytes of the pack's file. */
struct gather_piece {
        uint32_t offset, size;
};

int pack_append_chunk(struct pack *pack, const struct chunk_id *id, struct bytes data, struct chunk_place *ret);
/* Writes the body of a PACK_GATHER record for a chunk with this data, which is the pieces one after another. */
void write_gather(struct writer *writer, const struct chunk_id *id, struct bytes data,
                  const struct gather_piece pieces[], size_t count);

/* Verifies the id in the record, and the checksum of the data: -EUCLEAN if either is wrong. */
int pack_read_chunk(struct pack *pack, const struct chunk_id *id, const struct chunk_place *place,
                    struct payload **ret);

#define PACK_CHUNK_TYPES (PACK_TYPE_BIT(PACK_CHUNK) | PACK_TYPE_BIT(PACK_GATHER))

/* Whether a record that was met by a scan for PACK_CHUNK_TYPES describes a chunk, and which. */
bool pack_record_chunk(const struct pack_record *record, struct packed_chunk *ret);

/* From the footer, or else by a scan that passes over damage. The caller frees *ret. */
int pack_list_chunks(struct pack *pack, struct packed_chunk **ret, size_t *ret_count);
/* Appends the footer. Syncs nothing. */
int pack_finish(struct pack *pack, const struct packed_chunk chunks[], size_t count);
