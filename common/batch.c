#include "common/batch.h"

void write_batch_item(struct writer *writer, const struct batch_item *item) {
        write_u8(writer, item->action);

        switch (item->action) {
        case BATCH_PUT:
        case BATCH_DELETE:
                write_record_key(writer, &item->key);
                write_bytes(writer, item->value);
                break;
        case BATCH_COVER:
        case BATCH_FORGET:
                write_record_key(writer, &item->key);
                write_u64(writer, item->last);
                break;
        case BATCH_COVER_OBJECT:
                write_object_id(writer, item->key.object);
                break;
        }
}

struct batch_item read_batch_item(struct reader *reader) {
        struct batch_item item = { .action = read_choice(reader, BATCH_PUT, BATCH_FORGET) };

        switch (item.action) {
        case BATCH_PUT:
        case BATCH_DELETE:
                item.key = read_record_key(reader);
                item.value = read_bytes(reader, SIZE_MAX);
                if (item.action == BATCH_PUT || item.key.kind == RECORD_ENTRY)
                        reader_require(reader, record_is_valid(&(struct record){ item.key, item.value }));
                else
                        reader_require(reader, item.value.size == 0);
                break;
        case BATCH_COVER:
        case BATCH_FORGET:
                item.key = read_record_key(reader);
                item.last = read_u64(reader);
                reader_require(reader, item.key.position <= item.last);
                reader_require(reader, item.action == BATCH_COVER || item.key.kind != RECORD_ENTRY);
                break;
        case BATCH_COVER_OBJECT:
                item.key = (struct record_key){ read_object_id(reader), RECORD_INODE, 0 };
                item.last = POSITION_LAST;
                reader_require(reader, !object_is_none(item.key.object));
                break;
        }
        return item;
}

void write_batch(struct writer *writer, const struct batch *batch) {
        write_cursor(writer, batch->from);
        write_cursor(writer, batch->to);
        write_bytes(writer, batch->items);
}

static void check_item(struct reader *reader) {
        read_batch_item(reader);
}

struct batch read_batch(struct reader *reader) {
        struct batch batch;

        batch.from = read_cursor(reader);
        batch.to = read_cursor(reader);
        reader_require(reader, batch.from.commit <= batch.to.commit);
        batch.items = read_list(reader, SIZE_MAX, check_item);
        return batch;
}

static bool range_holds(const struct batch_item *range, const struct record_key *key) {
        return range->key.kind == key->kind && range->key.position <= key->position && key->position <= range->last;
}

bool batch_covers(const struct batch *batch, const struct record_key *key) {
        struct reader items = reader_of(batch->items);
        bool covered = false;

        while (reader_more(&items)) {
                struct batch_item item = read_batch_item(&items);

                if (!object_equal(item.key.object, key->object))
                        continue;
                if (item.action == BATCH_COVER_OBJECT || (item.action == BATCH_COVER && range_holds(&item, key)))
                        covered = true;
                else if (item.action == BATCH_FORGET && range_holds(&item, key))
                        covered = false;
        }
        return covered && !items.failed;
}
