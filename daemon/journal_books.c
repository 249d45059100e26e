#include "daemon/journal_books.h"

#include "common/crypto.h"

void books_init(struct journal_books *books, const struct journal_sink *sink, void *context) {
        *books = (struct journal_books){ sink, context, .open.sequence = 1 };
        TAILQ_INIT(&books->sealed);
}

void books_release(struct journal_books *books) {
        while (!TAILQ_EMPTY(&books->sealed))
                books_drop_oldest(books);
        payload_unref(books->open.mended);
        writer_release(&books->open_calls);
        writer_release(&books->open_checksums);
}

void books_begin(struct journal_books *books, uint64_t sequence, struct version predecessor) {
        books->open = (struct journal_transaction){ .sequence = sequence, .predecessor = predecessor };
        writer_release(&books->open_calls);
        writer_release(&books->open_checksums);
}

int books_add_call(struct journal_books *books, struct journal_position position, struct bytes changes,
                   uint64_t checksum) {
        struct journal_transaction *open = &books->open;

        if (open->calls++ == 0) {
                open->segment = position.segment;
                open->begin = position.offset;
        }
        for (struct reader reader = reader_of(changes); reader_more(&reader);) {
                struct change change = read_change(&reader);
                if (change.kind == CHANGE_EXTENT && change.extent.source == EXTENT_JOURNAL)
                        open->data_size += change.extent.length;
        }

        write_bytes(&books->open_calls, changes);
        write_u64(&books->open_checksums, checksum);
        return books->sink->changed(books->context, open->sequence, changes);
}

struct version books_open_id(const struct journal_books *books) {
        return version_after(books->open.predecessor, writer_bytes(&books->open_checksums));
}

struct payload *books_join_open_calls(const struct journal_books *books) {
        struct writer joined = { 0 };

        for (struct reader reader = reader_of(writer_bytes(&books->open_calls)); reader_more(&reader);) {
                struct bytes changes = read_bytes(&reader, TRANSACTION_SIZE_MAX);
                write_raw(&joined, changes.data, changes.size);
        }
        return writer_finish(&joined);
}

static void add_sealed(struct journal_books *books, const struct journal_transaction *transaction) {
        struct journal_transaction *sealed = memory_duplicate(transaction, sizeof(*sealed));

        TAILQ_INSERT_TAIL(&books->sealed, sealed, link);
        books_begin(books, sealed->sequence + 1, sealed->id);
}

int books_seal(struct journal_books *books, struct version id, struct timestamp time, uint32_t end) {
        uint64_t sequence = books->open.sequence;

        books->open.id = id;
        books->open.time = time;
        books->open.end = end;
        add_sealed(books, &books->open);
        return books->sink->sealed(books->context, sequence, id);
}

int books_add_note(struct journal_books *books, const struct journal_entry *entry) {
        if (entry->subject <= books->settled)
                return 0;
        if (entry->type == ENTRY_FORWARD)
                return books->sink->forwarded(books->context, &entry->forward, books_retired_sequence(books) + 1);
        return books->sink->changed(books->context, entry->subject, entry->changes);
}

uint64_t books_retired_sequence(const struct journal_books *books) {
        return (TAILQ_FIRST(&books->sealed) ?: &books->open)->sequence - 1;
}

void books_drop_oldest(struct journal_books *books) {
        struct journal_transaction *oldest = TAILQ_FIRST(&books->sealed);

        TAILQ_REMOVE(&books->sealed, oldest, link);
        payload_unref(oldest->forwards);
        payload_unref(oldest->mended);
        free(oldest);
}

void write_books(struct writer *writer, const struct journal_books *books) {
        const struct journal_transaction *transaction;

        TAILQ_FOREACH (transaction, &books->sealed, link) {
                write_u64(writer, transaction->sequence);
                write_version(writer, transaction->id);
                write_version(writer, transaction->predecessor);
                write_timestamp(writer, transaction->time);
                write_u64(writer, transaction->segment);
                write_u32(writer, transaction->begin);
                write_u32(writer, transaction->end);
                write_u64(writer, transaction->calls);
                write_u64(writer, transaction->data_size);
                write_u8(writer, transaction->salvaged);
                write_u8(writer, transaction->mended != NULL);
                if (transaction->mended)
                        write_bytes(writer, payload_bytes(transaction->mended));
        }
}

void read_books(struct reader *reader, struct journal_books *books) {
        do {
                struct journal_transaction transaction = { .sequence = read_u64(reader) };

                transaction.id = read_version(reader);
                transaction.predecessor = read_version(reader);
                transaction.time = read_timestamp(reader);
                transaction.segment = read_u64(reader);
                transaction.begin = read_u32(reader);
                transaction.end = read_u32(reader);
                transaction.calls = read_u64(reader);
                transaction.data_size = read_u64(reader);
                transaction.salvaged = read_bool(reader);
                if (read_bool(reader))
                        transaction.mended = payload_copy(read_bytes(reader, TRANSACTION_SIZE_MAX));
                reader_require(reader,
                               transaction.sequence >= books->open.sequence && transaction.sequence < INT64_MAX);
                add_sealed(books, &transaction);
        } while (reader_more(reader));
}
