#include "devices/cache_pins.h"

#include "common/extent.h"
#include "devices/cache_records.h"

#define DEPTH_MAX 2048

struct marking {
        struct cache_pins *pins;
        struct cache_store *store;
        struct record_source records;
        struct id_list pending;
};

static uint64_t start_of(const struct chunk_id *id) {
        return read_u64(&(struct reader){ .rest = bytes_of(id->bytes, sizeof(id->bytes)) });
}

/* 1 and the next record's value, or 0. Moves *key past it. */
static int next_value(const struct marking *marking, struct record_key *key, struct reader *ret) {
        struct record record;

        int r = cache_records_next_held(marking->records.index, marking->records.epoch, key, &record);
        if (r > 0) {
                key->position = record.key.position + 1;
                *ret = reader_of(record.value);
        }
        return r;
}

static int list_children(struct marking *marking, struct object_id folder, struct id_list *children) {
        struct record_key key = { folder, RECORD_ENTRY };
        struct reader value;
        int r;

        while ((r = next_value(marking, &key, &value)) > 0)
                ARRAY_APPEND(children, read_entry(&value).child.value);
        return r;
}

static int mark_object(struct marking *marking, struct object_id object) {
        struct record_key key = { object, RECORD_EXTENT };
        struct reader value;
        int r;

        marking->store->progress++;
        ARRAY_APPEND(&marking->pins->objects, object.value);
        while ((r = next_value(marking, &key, &value)) > 0) {
                struct extent extent = read_extent(&value);

                if (extent.source == EXTENT_CHUNK) {
                        ARRAY_APPEND(&marking->pins->chunks, start_of(&extent.chunk));
                        marking->pins->bytes += extent.length;
                }
        }
        return r < 0 ? r : list_children(marking, object, &marking->pending);
}

static int mark_path(struct marking *marking, struct object_id object) {
        struct reader value;
        int r = 0;

        for (unsigned depth = 0; r >= 0 && depth < DEPTH_MAX && !object_equal(object, OBJECT_ROOT); depth++) {
                r = next_value(marking, &(struct record_key){ object, RECORD_LINK }, &value);
                if (r <= 0)
                        break;
                object = read_link(&value).folder;
                ARRAY_APPEND(&marking->pins->objects, object.value);
                r = list_children(marking, object, &marking->pins->objects);
        }
        return r;
}

/* The records are those of one commit, so they form a tree. */
static int mark_rule(struct marking *marking, const struct affinity_rule *rule) {
        int r = mark_path(marking, rule->object);

        ARRAY_APPEND(&marking->pending, rule->object.value);
        while (r >= 0 && marking->pending.count > 0)
                r = mark_object(marking, (struct object_id){ marking->pending.items[--marking->pending.count] });
        return r;
}

int cache_pins_find(struct cache_pins *pins, struct cache_store *store, struct kv *index) {
        struct standing standing = {};

        if (pins->found)
                return 0;

        int r = cache_records_get_standing(index, &standing);
        struct marking marking = { pins, store, { index, standing.epoch } };
        for (size_t i = 0; r >= 0 && i < store->charter.rules.count; i++)
                r = mark_rule(&marking, &store->charter.rules.items[i]);

        id_list_release(&marking.pending);
        id_list_sort(&pins->objects);
        id_list_sort(&pins->chunks);
        pins->found = r >= 0;
        return MIN(r, 0);
}

void cache_pins_release(struct cache_pins *pins) {
        id_list_release(&pins->objects);
        id_list_release(&pins->chunks);
}

bool cache_pins_hold_chunk(const struct cache_pins *pins, const struct chunk_id *id) {
        return id_list_holds(&pins->chunks, start_of(id));
}
