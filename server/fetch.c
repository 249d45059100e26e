#include "server/fetch.h"

#include <errno.h>

#include "server/records.h"

/* A child that takes no more than this comes whole with its entry: a file of some twenty chunks. */
#define CHILD_SIZE_MAX (2 * KIB)

static void write_put(struct writer *items, const struct record *record) {
        write_batch_item(items, &(struct batch_item){ BATCH_PUT, record->key, .value = record->value });
}

static void write_cover(struct writer *items, const struct record_key *first, uint64_t last) {
        write_batch_item(items, &(struct batch_item){ BATCH_COVER, *first, .last = last });
}

static void write_cover_object(struct writer *items, struct object_id object) {
        write_batch_item(items, &(struct batch_item){ BATCH_COVER_OBJECT, { object, RECORD_INODE, 0 } });
}

static void add_inode(struct rows *rows, struct object_id object, struct writer *items) {
        struct record inode = { { object, RECORD_INODE, 0 } };

        if (!records_get(rows, &inode.key, &inode.value)) {
                rows_fail(rows, -EUCLEAN);
                return;
        }
        write_cover(items, &inode.key, POSITION_LAST);
        write_put(items, &inode);
}

static void add_child(struct rows *rows, struct object_id child, struct writer *items) {
        struct row_scan scan = records_of_object(rows, child);
        size_t start = items->size;
        struct record record;
        bool small = false;

        write_cover_object(items, child);
        while (records_next(rows, &scan, &record)) {
                small = record.key.kind != RECORD_ENTRY && items->size - start + record.value.size <= CHILD_SIZE_MAX;
                if (!small)
                        break;
                write_put(items, &record);
        }

        if (!small) {
                items->size = start;
                add_inode(rows, child, items);
        }
}

/* Whether it came to the end of the scan. If not, *ret_next is the first record that it left out. */
static bool add_records(struct rows *rows, struct row_scan scan, struct writer *items, struct record_key *ret_next) {
        size_t limit = items->size + FILL_SIZE_TARGET;
        struct record record;

        while (records_next(rows, &scan, &record)) {
                if (items->size >= limit) {
                        *ret_next = record.key;
                        return false;
                }
                write_put(items, &record);
                if (record.key.kind == RECORD_ENTRY)
                        add_child(rows, record_entry(record.value).child, items);
        }
        return true;
}

/* Whether the page reaches the end of its kind. */
static bool add_page(struct rows *rows, const struct record_key *first, struct writer *items) {
        SCOPED(writer_release) struct writer records = { 0 };
        struct record_key next;

        bool ended =
                add_records(rows, records_of_kind(rows, first->object, first->kind, first->position), &records, &next);
        write_cover(items, first, ended ? POSITION_LAST : next.position - 1);
        write_raw(items, records.data, records.size);
        return ended;
}

void fetch_answer(struct rows *rows, const struct record_key *key, struct writer *items) {
        size_t start = items->size;
        struct record_key overflow;

        write_cover_object(items, key->object);
        if (add_records(rows, records_of_object(rows, key->object), items, &overflow))
                return;

        items->size = start;
        add_inode(rows, key->object, items);
        if (key->kind == RECORD_INODE)
                return;

        start = items->size;
        if (key->kind != overflow.kind && add_page(rows, &(struct record_key){ key->object, key->kind, 0 }, items))
                return;
        items->size = start;
        add_page(rows, key, items);
}
