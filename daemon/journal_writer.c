#include "daemon/journal_writer.h"

#include <errno.h>

/* Between originals and copies, so that one bad block cannot take both. */
#define SPACER_SIZE (4 * KIB)
/* Damage to a record takes all the copies in it. */
#define COPIES_SIZE_TARGET (16 * KIB)

#define BODIES_KEPT_MAX (64 * KIB)

void journal_writer_release(struct journal_writer *writer) {
        writer_release(&writer->bodies);
        free(writer->items.items);
}

/* Only its size is noted, as the bodies move while they grow. */
static void add_entry(struct journal_writer *writer, const struct journal_entry *entry) {
        size_t start = writer->bodies.size;

        write_journal_entry(&writer->bodies, entry);
        ARRAY_APPEND(&writer->items, (struct pack_item){ PACK_JOURNAL, .head.size = writer->bodies.size - start });
}

static void add_copies_of_calls(struct journal_writer *writer, struct journal_entry entry) {
        struct reader reader = reader_of(writer_bytes(&writer->books->open_calls));

        for (uint32_t number = 0; reader_more(&reader);) {
                struct bytes rest = reader.rest;

                entry.seal.first_copy = number;
                for (; reader_more(&reader) && rest.size - reader.rest.size < COPIES_SIZE_TARGET; number++)
                        (void) read_bytes(&reader, TRANSACTION_SIZE_MAX);
                entry.seal.copies = bytes_of(rest.data, rest.size - reader.rest.size);
                add_entry(writer, &entry);
        }
}

static void add_copies(struct journal_writer *writer, const struct journal_entry *entry) {
        static const uint8_t spacer[SPACER_SIZE];

        if (entry->type != ENTRY_SEAL && entry->type != ENTRY_FORWARD)
                return;
        ARRAY_APPEND(&writer->items, (struct pack_item){ PACK_DATA, .tail = bytes_of(spacer, sizeof(spacer)) });
        if (entry->type == ENTRY_SEAL)
                add_copies_of_calls(writer, *entry);
        else
                add_entry(writer, entry);
}

static void place_bodies(struct journal_writer *writer) {
        size_t offset = 0;

        ARRAY_FOREACH (item, &writer->items)
                if (item->type == PACK_JOURNAL) {
                        item->head.data = writer->bodies.data + offset;
                        offset += item->head.size;
                }
}

int journal_write(struct journal_writer *writer, struct pack *pack, const struct journal_entry *entry,
                  struct bytes data, struct pack_item *ret) {
        const struct journal_transaction *open = &writer->books->open;

        writer->items.count = writer->bodies.size = 0;
        for (size_t offset = 0; offset < data.size; offset += JOURNAL_DATA_SIZE_MAX) {
                struct bytes part = bytes_of(data.data + offset, MIN(data.size - offset, JOURNAL_DATA_SIZE_MAX));
                ARRAY_APPEND(&writer->items, (struct pack_item){ PACK_DATA, .tail = part });
        }

        size_t needed = writer->items.count + (entry != NULL);
        if (needed == 0)
                return 0;
        if (entry) {
                struct journal_entry placed = *entry;

                placed.salt = pack_salt(pack);
                placed.boot = writer->boot;
                placed.sequence = open->sequence;
                placed.predecessor = open->predecessor;
                placed.calls = (uint32_t) open->calls;
                add_entry(writer, &placed);
                add_copies(writer, &placed);
                place_bodies(writer);
        }

        int r = pack_append(pack, writer->items.items, writer->items.count);
        if ((r == -ENOSPC || r == -EDQUOT) && needed < writer->items.count)
                r = pack_append(pack, writer->items.items, needed);
        if (r >= 0 && ret)
                *ret = writer->items.items[needed - 1];
        /* A seal repeats all of its calls. */
        if (writer->bodies.capacity > BODIES_KEPT_MAX)
                writer_release(&writer->bodies);
        return r;
}
