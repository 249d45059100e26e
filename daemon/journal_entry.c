#include "daemon/journal_entry.h"

#include <errno.h>

#define JOURNAL_FORMAT 1

void write_journal_entry(struct writer *writer, const struct journal_entry *entry) {
        write_u8(writer, JOURNAL_FORMAT);
        write_u8(writer, entry->type);
        write_u64(writer, entry->sequence);

        switch (entry->type) {
        case ENTRY_START:
                write_u32(writer, entry->start.volume.value);
                write_version(writer, entry->start.predecessor);
                break;
        case ENTRY_CHANGES:
        case ENTRY_UNDERLAY:
                write_bytes(writer, entry->changes);
                break;
        case ENTRY_SEAL:
                write_version(writer, entry->seal.id);
                write_timestamp(writer, entry->seal.time);
                break;
        case ENTRY_MARK:
                write_u64(writer, entry->mark.synced.segment);
                write_u32(writer, entry->mark.synced.offset);
                write_u64(writer, entry->mark.settled);
                break;
        case ENTRY_FORWARD:
                write_forward(writer, &entry->forward);
                break;
        case ENTRY_END:
                break;
        }
}

int journal_entry_decode(struct bytes encoded, struct journal_entry *ret) {
        struct reader reader = reader_of(encoded);
        if (read_u8(&reader) != JOURNAL_FORMAT)
                return reader.failed ? -EBADMSG : -EPROTONOSUPPORT;

        struct journal_entry entry = { .type = read_u8(&reader) };
        entry.sequence = read_u64(&reader);
        reader_require(&reader, entry.sequence > 0 && entry.sequence < INT64_MAX);

        switch (entry.type) {
        case ENTRY_START:
                entry.start.volume.value = read_u32(&reader);
                entry.start.predecessor = read_version(&reader);
                break;
        case ENTRY_CHANGES:
        case ENTRY_UNDERLAY:
                entry.changes = read_bytes(&reader, TRANSACTION_SIZE_MAX);
                break;
        case ENTRY_SEAL:
                entry.seal.id = read_version(&reader);
                entry.seal.time = read_timestamp(&reader);
                break;
        case ENTRY_MARK:
                entry.mark.synced.segment = read_u64(&reader);
                entry.mark.synced.offset = read_u32(&reader);
                entry.mark.settled = read_u64(&reader);
                reader_require(&reader, entry.mark.settled < entry.sequence);
                break;
        case ENTRY_FORWARD:
                entry.forward = read_forward(&reader);
                break;
        case ENTRY_END:
                break;
        default:
                return -EBADMSG;
        }

        int r = reader_finish(&reader);
        if (r < 0)
                return r;
        *ret = entry;
        return 0;
}
