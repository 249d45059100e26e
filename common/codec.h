/* The one writer and the one bounds-checked reader behind every stored and sent byte. Little-endian, fixed widths. */
#pragma once

#include "common/bytes.h"
#include "common/clock.h"

/* Grows as needed; empty when zeroed. Setting size to 0 reuses its memory. */
struct writer {
        uint8_t *data;
        size_t size, capacity;
};

void writer_release(struct writer *writer);
struct bytes writer_bytes(const struct writer *writer);
/* Moves what was written into a payload, and leaves the writer empty. */
struct payload *writer_finish(struct writer *writer);
/* Appends size bytes for the caller to fill. The pointer lasts until the next write. */
uint8_t *writer_extend(struct writer *writer, size_t size);

void write_u8(struct writer *writer, uint8_t value);
void write_u16(struct writer *writer, uint16_t value);
void write_u32(struct writer *writer, uint32_t value);
void write_u64(struct writer *writer, uint64_t value);
void write_raw(struct writer *writer, const void *data, size_t size);
/* A 32-bit length, then the bytes. */
void write_bytes(struct writer *writer, struct bytes bytes);
void write_timestamp(struct writer *writer, struct timestamp time);

/* Reading past the end, or an invalid value, marks the reader failed; from then on it yields zeros and empty bytes.
 * So a decoder reads all its fields, and asks once. */
struct reader {
        struct bytes rest;
        bool failed;
};

static inline struct reader reader_of(struct bytes bytes) {
        return (struct reader){ .rest = bytes };
}

/* Fails the reader unless condition holds. */
void reader_require(struct reader *reader, bool condition);
/* Whether bytes remain, and nothing has failed. */
bool reader_more(const struct reader *reader);
/* 0 if all was read and nothing failed, else -EBADMSG. */
int reader_finish(const struct reader *reader);

uint8_t read_u8(struct reader *reader);
uint16_t read_u16(struct reader *reader);
uint32_t read_u32(struct reader *reader);
uint64_t read_u64(struct reader *reader);
/* One byte that must be 0 or 1. */
bool read_bool(struct reader *reader);
/* One byte that must be from first to last: the value of an enum. */
uint8_t read_choice(struct reader *reader, unsigned first, unsigned last);
void read_raw(struct reader *reader, void *ret, size_t size);
/* These three borrow from the reader's input. */
struct bytes read_span(struct reader *reader, size_t size);
struct bytes read_bytes(struct reader *reader, size_t limit);
/* As read_bytes(), of items that lie back to back. check_item reads one, and fails its reader if that is invalid. */
struct bytes read_list(struct reader *reader, size_t limit, void (*check_item)(struct reader *reader));
struct timestamp read_timestamp(struct reader *reader);
