#include "server/conflicts.h"

#include <stdio.h>
#include <time.h>

#include "server/records.h"
#include "server/tree.h"

/* With its dot. What is longer is taken for a part of the name. */
#define EXTENSION_SIZE_MAX 17
/* Entries to look at, for a conflict that explains why a folder stays. */
#define SEARCH_STEPS_MAX 1024
/* The position in the index of a conflict with no copy. No name has it. */
#define POSITION_OF_OBJECT 0

static struct row_key key_of(const struct rows *rows, uint64_t commit, uint64_t index) {
        struct row_key key = rows_key(rows, TABLE_CONFLICT);

        row_key_add_number(&key, commit);
        row_key_add_number(&key, index);
        return key;
}

static struct row_key index_prefix(const struct rows *rows, struct object_id object, uint64_t position) {
        struct row_key key = rows_object_key(rows, TABLE_CONFLICT_INDEX, object);

        row_key_add_number(&key, position);
        return key;
}

static struct row_key index_key(const struct draft *draft, const struct conflict *conflict) {
        struct row_key key = conflict->has_copy ? index_prefix(&draft->rows, conflict->copy.folder,
                                                               name_position(&draft->keys, place_name(&conflict->copy)))
                                                : index_prefix(&draft->rows, conflict->object, POSITION_OF_OBJECT);

        row_key_add_number(&key, conflict->commit);
        row_key_add_number(&key, conflict->index);
        return key;
}

static void store(struct draft *draft, const struct conflict *conflict) {
        struct row_key key = key_of(&draft->rows, conflict->commit, conflict->index),
                       index = index_key(draft, conflict);
        struct writer *value = rows_value(&draft->rows);

        write_u8(value, conflict->kind);
        write_object_id(value, conflict->object);
        if (!object_equal(conflict->object, OBJECT_ROOT))
                write_place(value, &conflict->place);
        write_u8(value, conflict->has_copy);
        if (conflict->has_copy)
                write_place(value, &conflict->copy);
        write_row_label(value, conflict->client);
        write_timestamp(value, conflict->time);
        rows_put_value(&draft->rows, &key);

        write_u8(rows_value(&draft->rows), conflict->kind);
        rows_put_value(&draft->rows, &index);
}

static void erase(struct draft *draft, const struct conflict *conflict) {
        struct row_key key = key_of(&draft->rows, conflict->commit, conflict->index),
                       index = index_key(draft, conflict);

        rows_remove(&draft->rows, &key);
        rows_remove(&draft->rows, &index);
}

/* numbers are the last two of its key. */
static bool decode(struct rows *rows, struct bytes numbers, struct reader *value, struct conflict *ret) {
        *ret = (struct conflict){ row_key_number(numbers.data), row_key_number(numbers.data + sizeof(uint64_t)) };
        ret->kind = read_choice(value, CONFLICT_EDIT, CONFLICT_KIND_LAST);
        ret->object = read_object_id(value);
        ret->place = object_equal(ret->object, OBJECT_ROOT) ? (struct place){ OBJECT_ROOT } : read_place(value);
        ret->has_copy = read_bool(value);
        if (ret->has_copy)
                ret->copy = read_place(value);
        read_row_label(value, ret->client);
        ret->time = read_timestamp(value);
        return rows_decoded(rows, value);
}

static struct row_scan indexed_at(const struct rows *rows, struct object_id object, uint64_t position) {
        struct row_key prefix = index_prefix(rows, object, position);

        return row_scan_of(&prefix);
}

static bool next_indexed(struct rows *rows, struct row_scan *scan, struct conflict *ret) {
        struct row_key key = rows_key(rows, TABLE_CONFLICT);
        struct reader value = { 0 };

        if (!rows_next(rows, scan, 2 * sizeof(uint64_t)))
                return false;
        row_key_add(&key, scan->rest.data, scan->rest.size);
        rows_get(rows, &key, &value);
        return decode(rows, scan->rest, &value, ret);
}

static bool is_reported(struct draft *draft, struct object_id object, enum conflict_kind kind) {
        struct row_scan scan = indexed_at(&draft->rows, object, POSITION_OF_OBJECT);
        struct conflict conflict;

        while (next_indexed(&draft->rows, &scan, &conflict))
                if (conflict.kind == kind && strcmp(conflict.client, draft->setting.client) == 0)
                        return true;
        return false;
}

/* Folders that are deleted one by one, from the inside, each stay for the sake of the same thing in them. */
static bool holds_survivor(struct draft *draft, struct object_id folder) {
        ARRAY(struct row_scan) scans = { 0 };
        struct record record;
        bool found = false;

        ARRAY_APPEND(&scans, records_of_kind(&draft->rows, folder, RECORD_ENTRY, 0));
        for (size_t steps = 0; !found && scans.count > 0 && steps < SEARCH_STEPS_MAX; steps++) {
                if (!records_next(&draft->rows, &scans.items[scans.count - 1], &record)) {
                        scans.count--;
                        continue;
                }

                struct object_id child = record_entry(record.value).child;
                found = is_reported(draft, child, CONFLICT_DELETE);
                ARRAY_APPEND(&scans, records_of_kind(&draft->rows, child, RECORD_ENTRY, 0));
        }
        free(scans.items);
        return found;
}

void conflicts_record(struct draft *draft, enum conflict_kind kind, const struct draft_object *object,
                      const struct place *place, const struct place *copy) {
        if (!copy && (is_reported(draft, object->id, kind) ||
                      (kind == CONFLICT_DELETE && is_folder(object) && holds_survivor(draft, object->id))))
                return;

        struct conflict conflict = { draft_commit_number(draft), draft->conflicts++, kind, object->id, *place,
                                     .time = draft->setting.time };
        if (copy) {
                const struct draft_object *original = tree_lookup(draft, place);

                conflict.object = original ? original->id : OBJECT_NONE;
                conflict.has_copy = true;
                conflict.copy = *copy;
        }
        memcpy(conflict.client, draft->setting.client, strnlen(draft->setting.client, LABEL_SIZE_MAX));
        store(draft, &conflict);
}

void conflicts_end(struct draft *draft, const struct conflict *conflict) {
        erase(draft, conflict);
        draft->ended_conflicts++;
}

static void follow_vacated_name(struct draft *draft, const struct record_key *entry) {
        struct row_scan scan = indexed_at(&draft->rows, entry->object, entry->position);
        struct conflict conflict;

        while (next_indexed(&draft->rows, &scan, &conflict))
                if (!tree_lookup(draft, &conflict.copy))
                        conflicts_end(draft, &conflict);
}

static void follow_deleted_object(struct draft *draft, const struct draft_object *object) {
        struct row_scan scan = indexed_at(&draft->rows, object->id, POSITION_OF_OBJECT);
        struct conflict conflict;

        while (next_indexed(&draft->rows, &scan, &conflict)) {
                const struct draft_object *successor = object->replaced ? tree_lookup(draft, &object->last_name) : NULL;

                if (!successor) {
                        conflicts_end(draft, &conflict);
                        continue;
                }
                erase(draft, &conflict);
                conflict.object = successor->id;
                store(draft, &conflict);
        }
}

void conflicts_finish(struct draft *draft) {
        struct bytes summary;
        uint64_t before = records_get(&draft->rows, &SUMMARY_KEY, &summary) ? read_u64(&(struct reader){ summary }) : 0;
        uint64_t count = before + draft->conflicts;

        if (count == 0)
                return;

        ARRAY_FOREACH (entry, &draft->vacated)
                follow_vacated_name(draft, entry);
        for (const struct draft_object *object = draft->objects; object; object = object->hh.next)
                if (object->changed && object->names == 0)
                        follow_deleted_object(draft, object);

        count -= MIN(count, draft->ended_conflicts);
        if (count == 0) {
                draft_remove(draft, &SUMMARY_KEY);
        } else if (count != before) {
                write_u64(rows_value(&draft->rows), count);
                draft_put(draft, &SUMMARY_KEY, writer_bytes(&draft->rows.value));
        }
}

struct row_scan conflicts_all(const struct rows *rows) {
        return conflicts_from(rows, 0, 0);
}

struct row_scan conflicts_from(const struct rows *rows, uint64_t commit, uint64_t index) {
        struct row_key prefix = rows_key(rows, TABLE_CONFLICT);
        struct row_scan scan = row_scan_from(&prefix, commit);

        row_key_add_number(&scan.next, index);
        return scan;
}

bool conflicts_next(struct rows *rows, struct row_scan *scan, struct conflict *ret) {
        return rows_next(rows, scan, 2 * sizeof(uint64_t)) && decode(rows, scan->rest, &scan->value, ret);
}

struct place conflict_original(struct rows *rows, const struct volume_keys *keys, const struct conflict *conflict) {
        struct object_id holder = records_find_child(rows, keys, &conflict->place);
        struct row_scan links = records_of_kind(rows, conflict->object, RECORD_LINK, 0);
        struct record record;

        /* After a save by rename, another object is the original. */
        if (conflict->has_copy ? !object_is_none(holder) : object_equal(holder, conflict->object))
                return conflict->place;
        if (!records_next(rows, &links, &record))
                return conflict->place;

        struct link link = record_link(record.value);
        return place_of(link.folder, link.name);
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
