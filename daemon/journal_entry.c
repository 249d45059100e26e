#include "daemon/journal_entry.h"

#include <errno.h>

#define JOURNAL_FORMAT 1
/* Far more than fit into a transaction. */
#define CALLS_MAX (1U << 20)

static void write_seal(struct writer *writer, const struct journal_seal *seal) {
        write_version(writer, seal->id);
        write_timestamp(writer, seal->time);
        write_u8(writer, seal->salvaged);
        write_u32(writer, seal->first_copy);
        write_bytes(writer, seal->copies);
}

static void write_mark(struct writer *writer, const struct journal_mark *mark) {
        write_u64(writer, mark->synced.segment);
        write_u32(writer, mark->synced.offset);
        write_u64(writer, mark->settled);
        write_u64(writer, mark->settled_commit);
        write_u64(writer, mark->retired);
        write_u64(writer, mark->commit);
}

void write_journal_entry(struct writer *writer, const struct journal_entry *entry) {
        write_u8(writer, JOURNAL_FORMAT);
        write_u8(writer, entry->type);
        write_u64(writer, entry->salt);
        write_u64(writer, entry->boot);
        write_u64(writer, entry->sequence);
        write_version(writer, entry->predecessor);
        write_u32(writer, entry->calls);

        switch (entry->type) {
        case ENTRY_START:
                write_u32(writer, entry->volume.value);
                break;
        case ENTRY_CHANGES:
                write_bytes(writer, entry->changes);
                break;
        case ENTRY_UNDERLAY:
                write_u64(writer, entry->subject);
                write_bytes(writer, entry->changes);
                break;
        case ENTRY_SEAL:
                write_seal(writer, &entry->seal);
                break;
        case ENTRY_MARK:
                write_mark(writer, &entry->mark);
                break;
        case ENTRY_FORWARD:
                write_u64(writer, entry->subject);
                write_forward(writer, &entry->forward);
                break;
        case ENTRY_END:
                break;
        }
}

static void read_seal(struct reader *reader, struct journal_seal *seal) {
        seal->id = read_version(reader);
        seal->time = read_timestamp(reader);
        seal->salvaged = read_bool(reader);
        seal->first_copy = read_u32(reader);
        seal->copies = read_bytes(reader, TRANSACTION_SIZE_MAX);
}

static void read_mark(struct reader *reader, struct journal_mark *mark) {
        mark->synced.segment = read_u64(reader);
        mark->synced.offset = read_u32(reader);
        mark->settled = read_u64(reader);
        mark->settled_commit = read_u64(reader);
        mark->retired = read_u64(reader);
        mark->commit = read_u64(reader);
}

static void read_body(struct reader *reader, struct journal_entry *entry) {
        switch (entry->type) {
        case ENTRY_START:
                entry->volume.value = read_u32(reader);
                break;
        case ENTRY_CHANGES:
                entry->changes = read_bytes(reader, TRANSACTION_SIZE_MAX);
                break;
        case ENTRY_UNDERLAY:
                entry->subject = read_u64(reader);
                entry->changes = read_bytes(reader, TRANSACTION_SIZE_MAX);
                break;
        case ENTRY_SEAL:
                read_seal(reader, &entry->seal);
                reader_require(reader, entry->calls > 0);
                break;
        case ENTRY_MARK:
                read_mark(reader, &entry->mark);
                reader_require(reader, MAX(entry->mark.settled, entry->mark.retired) < entry->sequence);
                break;
        case ENTRY_FORWARD:
                entry->subject = read_u64(reader);
                entry->forward = read_forward(reader);
                break;
        case ENTRY_END:
                break;
        }
}

int journal_entry_decode(struct bytes encoded, struct journal_entry *ret) {
        struct reader reader = reader_of(encoded);
        if (read_u8(&reader) != JOURNAL_FORMAT)
                return reader.failed ? -EBADMSG : -EPROTONOSUPPORT;

        struct journal_entry entry = { .type = read_choice(&reader, ENTRY_START, ENTRY_FORWARD) };
        entry.salt = read_u64(&reader);
        entry.boot = read_u64(&reader);
        entry.sequence = read_u64(&reader);
        entry.predecessor = read_version(&reader);
        entry.calls = read_u32(&reader);
        read_body(&reader, &entry);
        reader_require(&reader, entry.sequence > 0 && entry.sequence < INT64_MAX && entry.subject <= entry.sequence &&
                                        entry.calls < CALLS_MAX);

        int r = reader_finish(&reader);
        if (r < 0)
                return r;
        *ret = entry;
        return 0;
}
