#include "common/codec.h"

#include <endian.h>
#include <errno.h>

#define WRITER_CAPACITY_MIN ((size_t) 128)
#define NANOSECONDS_PER_SECOND 1000000000U

void writer_release(struct writer *writer) {
        free(writer->data);
        *writer = (struct writer){ 0 };
}

struct bytes writer_bytes(const struct writer *writer) {
        return bytes_of(writer->data, writer->size);
}

struct payload *writer_finish(struct writer *writer) {
        if (!writer->data)
                return payload_new(0);

        struct payload *payload = payload_wrap(writer_bytes(writer), free, writer->data);
        *writer = (struct writer){ 0 };
        return payload;
}

static void writer_grow(struct writer *writer, size_t size) {
        /* A sum that overflows becomes a request that no allocator can meet. */
        size_t needed = size > SIZE_MAX - writer->size ? SIZE_MAX : writer->size + size;

        writer->capacity = MAX(needed, MAX(2 * writer->capacity, WRITER_CAPACITY_MIN));
        writer->data = memory_resize(writer->data, writer->capacity, 1);
}

uint8_t *writer_extend(struct writer *writer, size_t size) {
        if (!writer->data || size > writer->capacity - writer->size)
                writer_grow(writer, size);

        writer->size += size;
        return writer->data + writer->size - size;
}

void write_raw(struct writer *writer, const void *data, size_t size) {
        if (size > 0)
                memcpy(writer_extend(writer, size), data, size);
}

void write_u8(struct writer *writer, uint8_t value) {
        write_raw(writer, &value, sizeof(value));
}

void write_u16(struct writer *writer, uint16_t value) {
        value = htole16(value);
        write_raw(writer, &value, sizeof(value));
}

void write_u32(struct writer *writer, uint32_t value) {
        value = htole32(value);
        write_raw(writer, &value, sizeof(value));
}

void write_u64(struct writer *writer, uint64_t value) {
        value = htole64(value);
        write_raw(writer, &value, sizeof(value));
}

void write_bytes(struct writer *writer, struct bytes bytes) {
        write_u32(writer, (uint32_t) bytes.size);
        write_raw(writer, bytes.data, bytes.size);
}

void write_timestamp(struct writer *writer, struct timestamp time) {
        write_u64(writer, (uint64_t) time.seconds);
        write_u32(writer, time.nanoseconds);
}

void reader_require(struct reader *reader, bool condition) {
        if (!condition)
                *reader = (struct reader){ .failed = true };
}

bool reader_more(const struct reader *reader) {
        return !reader->failed && reader->rest.size > 0;
}

int reader_finish(const struct reader *reader) {
        return reader->failed || reader->rest.size > 0 ? -EBADMSG : 0;
}

struct bytes read_span(struct reader *reader, size_t size) {
        reader_require(reader, size <= reader->rest.size);
        /* Empty bytes still point somewhere, so that a caller may pass them to memcpy. */
        if (reader->failed || size == 0)
                return bytes_of("", 0);

        struct bytes span = bytes_of(reader->rest.data, size);
        reader->rest = bytes_of(reader->rest.data + size, reader->rest.size - size);
        return span;
}

void read_raw(struct reader *reader, void *ret, size_t size) {
        if (size == 0)
                return;

        struct bytes span = read_span(reader, size);
        if (span.size == size)
                memcpy(ret, span.data, size);
        else
                memset(ret, 0, size);
}

uint8_t read_u8(struct reader *reader) {
        uint8_t value;
        read_raw(reader, &value, sizeof(value));
        return value;
}

uint16_t read_u16(struct reader *reader) {
        uint16_t value;
        read_raw(reader, &value, sizeof(value));
        return le16toh(value);
}

uint32_t read_u32(struct reader *reader) {
        uint32_t value;
        read_raw(reader, &value, sizeof(value));
        return le32toh(value);
}

uint64_t read_u64(struct reader *reader) {
        uint64_t value;
        read_raw(reader, &value, sizeof(value));
        return le64toh(value);
}

uint8_t read_choice(struct reader *reader, unsigned first, unsigned last) {
        uint8_t value = read_u8(reader);
        reader_require(reader, value >= first && value <= last);
        return reader->failed ? 0 : value;
}

bool read_bool(struct reader *reader) {
        return read_choice(reader, 0, 1);
}

struct bytes read_bytes(struct reader *reader, size_t limit) {
        uint32_t size = read_u32(reader);
        reader_require(reader, size <= limit);
        return read_span(reader, size);
}

struct timestamp read_timestamp(struct reader *reader) {
        struct timestamp time;
        time.seconds = (int64_t) read_u64(reader);
        time.nanoseconds = read_u32(reader);
        reader_require(reader, time.nanoseconds < NANOSECONDS_PER_SECOND);
        return reader->failed ? (struct timestamp){ 0 } : time;
}

struct bytes read_list(struct reader *reader, size_t limit, void (*check_item)(struct reader *reader)) {
        struct bytes list = read_bytes(reader, limit);
        struct reader items = reader_of(list);

        while (reader_more(&items))
                check_item(&items);
        reader_require(reader, !items.failed);
        return reader->failed ? bytes_of("", 0) : list;
}
