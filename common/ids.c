#include "common/ids.h"

void write_object_id(struct writer *writer, struct object_id id) {
        write_u64(writer, id.value);
}

void write_chunk_id(struct writer *writer, const struct chunk_id *id) {
        write_raw(writer, id->bytes, sizeof(id->bytes));
}

void write_version(struct writer *writer, struct version version) {
        write_raw(writer, version.bytes, sizeof(version.bytes));
}

void write_cursor(struct writer *writer, struct cursor cursor) {
        write_u64(writer, cursor.commit);
        write_u64(writer, cursor.tag);
}

struct object_id read_object_id(struct reader *reader) {
        return (struct object_id){ read_u64(reader) };
}

struct chunk_id read_chunk_id(struct reader *reader) {
        struct chunk_id id;
        read_raw(reader, id.bytes, sizeof(id.bytes));
        return id;
}

struct version read_version(struct reader *reader) {
        struct version version;
        read_raw(reader, version.bytes, sizeof(version.bytes));
        return version;
}

struct cursor read_cursor(struct reader *reader) {
        struct cursor cursor;
        cursor.commit = read_u64(reader);
        cursor.tag = read_u64(reader);
        return cursor;
}
