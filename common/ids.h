/* The names of things. Each is a type of its own, so that one cannot stand in for another. */
#pragma once

#include "common/codec.h"

struct volume_id {
        uint32_t value;
};

/* Within a volume. Clients allocate these from a random start; it is the object's st_ino everywhere. */
struct object_id {
        uint64_t value;
};

#define OBJECT_NONE ((struct object_id){ 0 })
#define OBJECT_ROOT ((struct object_id){ 1 })

/* Chosen at random when the device is made. */
struct device_id {
        uint64_t value;
};

/* The keyed hash of a chunk's bytes. */
struct chunk_id {
        uint8_t bytes[32];
};

/* The id of a transaction, and so the version of all that it wrote. */
struct version {
        uint8_t bytes[16];
};

#define VERSION_NONE ((struct version){ { 0 } })
/* Inside a transaction, stands for that transaction's own id, which depends on its content. */
#define VERSION_SELF ((struct version){ { 1 } })

/* A point in a volume's history. The tag is random, so that a server that was restored cannot pass a new commit off as
 * the one that it lost. A volume's first commit, which makes its root, is number 1; number 0 is no point at all. */
struct cursor {
        uint64_t commit;
        uint64_t tag;
};

static inline bool object_equal(struct object_id a, struct object_id b) {
        return a.value == b.value;
}

static inline bool object_is_none(struct object_id id) {
        return id.value == 0;
}

static inline bool chunk_id_equal(const struct chunk_id *a, const struct chunk_id *b) {
        return memcmp(a->bytes, b->bytes, sizeof(a->bytes)) == 0;
}

static inline bool version_equal(struct version a, struct version b) {
        return memcmp(a.bytes, b.bytes, sizeof(a.bytes)) == 0;
}

static inline bool cursor_equal(struct cursor a, struct cursor b) {
        return a.commit == b.commit && a.tag == b.tag;
}

void write_object_id(struct writer *writer, struct object_id id);
void write_chunk_id(struct writer *writer, const struct chunk_id *id);
void write_version(struct writer *writer, struct version version);
void write_cursor(struct writer *writer, struct cursor cursor);
struct object_id read_object_id(struct reader *reader);
struct chunk_id read_chunk_id(struct reader *reader);
struct version read_version(struct reader *reader);
struct cursor read_cursor(struct reader *reader);
