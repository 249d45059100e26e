#include "server/conflicts.h"

#include <stdio.h>
#include <time.h>

/* With its dot. What is longer is taken for a part of the name. */
#define EXTENSION_SIZE_MAX 17

void conflicts_record(struct draft *draft, enum conflict_kind kind, const struct draft_object *object,
                      const struct place *place, const struct place *copy) {
        struct row_key key = rows_key(&draft->rows, TABLE_CONFLICT);
        struct writer *value = rows_value(&draft->rows);

        row_key_add_number(&key, draft_commit_number(draft));
        row_key_add_number(&key, draft->conflicts++);

        write_u8(value, kind);
        write_object_id(value, object->id);
        if (!object_equal(object->id, OBJECT_ROOT))
                write_place(value, place);
        write_u8(value, copy != NULL);
        if (copy)
                write_place(value, copy);
        write_row_label(value, draft->setting.client);
        write_timestamp(value, draft->setting.time);
        rows_put_value(&draft->rows, &key);
}

struct row_scan conflicts_all(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_CONFLICT);

        return row_scan_of(&prefix);
}

bool conflicts_next(struct rows *rows, struct row_scan *scan, struct conflict *ret) {
        struct reader *value = &scan->value;

        if (!rows_next(rows, scan, 2 * sizeof(uint64_t)))
                return false;

        *ret = (struct conflict){ .kind = read_choice(value, CONFLICT_EDIT, CONFLICT_DROPPED) };
        ret->object = read_object_id(value);
        ret->place = object_equal(ret->object, OBJECT_ROOT) ? (struct place){ OBJECT_ROOT } : read_place(value);
        ret->has_copy = read_bool(value);
        if (ret->has_copy)
                ret->copy = read_place(value);
        read_row_label(value, ret->client);
        ret->time = read_timestamp(value);
        return rows_decoded(rows, value);
}

/* Empty if there is none. A leading dot starts no extension. */
static struct bytes extension_of(struct bytes name) {
        for (size_t size = 2; size < name.size && size <= EXTENSION_SIZE_MAX; size++)
                if (name.data[name.size - size] == '.' && name.data[name.size - 1] != '.')
                        return bytes_of(name.data + name.size - size, size);
        return bytes_of(name.data, 0);
}

static struct bytes shorten(struct bytes stem, size_t limit) {
        if (stem.size > limit) {
                /* A character has at most three continuation bytes; a longer run of them is not text. */
                stem.size = limit;
                while (stem.size > limit - 3 && (stem.data[stem.size] & 0xc0) == 0x80)
                        stem.size--;
        }

        /* A dot follows, and git takes no two in a row. */
        while (stem.size > 1 && stem.data[stem.size - 1] == '.')
                stem.size--;
        return stem;
}

static void append(struct place *place, struct bytes part) {
        memcpy(place->name + place->name_size, part.data, part.size);
        place->name_size += part.size;
}

struct place conflict_place(const struct place *wanted, const char *client, struct timestamp time, unsigned number) {
        char when[32] = "0", count[sizeof("-4294967295")] = "", mark[LABEL_SIZE_MAX + 64];
        struct bytes name = place_name(wanted), extension = extension_of(name);
        struct place copy = { wanted->folder };
        time_t seconds = (time_t) time.seconds;
        struct tm calendar;

        if (gmtime_r(&seconds, &calendar))
                strftime(when, sizeof(when), "%Y%m%d-%H%M%S", &calendar);
        if (number > 1)
                snprintf(count, sizeof(count), "-%u", number);
        snprintf(mark, sizeof(mark), ".conflict-%.*s-%s%s", LABEL_SIZE_MAX, client, when, count);

        append(&copy,
               shorten(bytes_of(name.data, name.size - extension.size), NAME_SIZE_MAX - strlen(mark) - extension.size));
        append(&copy, bytes_of_string(mark));
        append(&copy, extension);
        return copy;
}
