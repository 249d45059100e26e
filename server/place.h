/* A name in a folder, held by value. */
#pragma once

#include "common/record.h"

struct place {
        struct object_id folder;
        uint8_t name_size;
        uint8_t name[NAME_SIZE_MAX];
};

static inline struct place place_of(struct object_id folder, struct bytes name) {
        struct place place = { folder, (uint8_t) name.size };

        if (name.size > 0)
                memcpy(place.name, name.data, name.size);
        return place;
}

static inline struct bytes place_name(const struct place *place) {
        return bytes_of(place->name, place->name_size);
}

static inline bool place_equal(const struct place *a, const struct place *b) {
        return object_equal(a->folder, b->folder) && bytes_equal(place_name(a), place_name(b));
}

/* Stored as a struct link. */
static inline void write_place(struct writer *writer, const struct place *place) {
        write_link(writer, &(struct link){ place->folder, place_name(place) });
}

static inline struct place read_place(struct reader *reader) {
        struct link link = read_link(reader);

        return place_of(link.folder, link.name);
}
