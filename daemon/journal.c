#include "daemon/journal.h"

#include <errno.h>

#include "common/crypto.h"
#include "common/log.h"
#include "daemon/journal_replay.h"
#include "daemon/journal_syncer.h"
#include "daemon/request.h"

/* Coalescing only shrinks a transaction, so with one more call on top this stays within TRANSACTION_SIZE_MAX. */
#define TRANSACTION_CHANGES_FULL (2 * MIB)

struct journal {
        struct journal_options options;
        struct segments segments;
        struct journal_syncer *syncer;
        struct writer scratch;

        TAILQ_HEAD(, journal_transaction) sealed;
        struct journal_transaction open; /* holds no calls while none is open */
        size_t open_changes_size;
        struct writer open_checksums; /* of its entries: the content from which its id is made */

        uint64_t settled;
        struct journal_position synced;
};

static struct segment *newest_segment(const struct journal *journal) {
        return TAILQ_LAST(&journal->segments.list, segment_list);
}

static struct journal_position end_of(const struct journal *journal) {
        const struct segment *segment = newest_segment(journal);
        return (struct journal_position){ segment->number, pack_size(segment->pack) };
}

/* What follows keeps the books, the same for an entry that is appended and for one that is replayed. */

static void begin_transaction(struct journal *journal, uint64_t sequence, struct version predecessor) {
        journal->open = (struct journal_transaction){ .sequence = sequence, .predecessor = predecessor };
        journal->open_changes_size = 0;
        journal->open_checksums.size = 0;
}

static int take_changes(struct journal *journal, const struct replayed_entry *placed) {
        struct journal_transaction *open = &journal->open;
        struct reader reader = reader_of(placed->entry.changes);

        if (open->calls++ == 0) {
                open->segment = placed->position.segment;
                open->begin = placed->position.offset;
        }
        while (reader_more(&reader)) {
                struct change change = read_change(&reader);
                if (change.kind == CHANGE_EXTENT && change.extent.source == EXTENT_JOURNAL)
                        open->data_size += change.extent.length;
        }
        if (reader_finish(&reader) < 0)
                return -EUCLEAN;

        journal->open_changes_size += placed->entry.changes.size;
        write_u64(&journal->open_checksums, placed->checksum);
        return journal->options.sink->changed(journal->options.context, open->sequence, placed->entry.changes);
}

static int take_seal(struct journal *journal, const struct replayed_entry *placed) {
        struct journal_transaction *sealed = memory_duplicate(&journal->open, sizeof(*sealed));
        sealed->id = placed->entry.seal.id;
        sealed->time = placed->entry.seal.time;
        sealed->end = placed->end;
        TAILQ_INSERT_TAIL(&journal->sealed, sealed, link);

        begin_transaction(journal, sealed->sequence + 1, sealed->id);
        return journal->options.sink->sealed(journal->options.context, sealed->sequence, sealed->id);
}

static int take_start(struct journal *journal, const struct journal_entry *entry) {
        if (entry->start.volume.value != journal->options.volume.value)
                return -EXDEV;

        /* Segments leave the journal only once they are settled, even if the mark that says so was lost. */
        if (newest_segment(journal) == TAILQ_FIRST(&journal->segments.list))
                journal->settled = MAX(journal->settled, entry->sequence - 1);
        if (journal->open.calls > 0 || entry->sequence > MAX(journal->open.sequence, journal->settled + 1))
                return -EUCLEAN;

        begin_transaction(journal, entry->sequence, entry->start.predecessor);
        newest_segment(journal)->last_sequence = entry->sequence - 1;
        return 0;
}

static int take_entry(void *context, const struct replayed_entry *placed) {
        struct journal *journal = context;
        const struct journal_entry *entry = &placed->entry;
        bool settled = entry->sequence <= journal->settled;

        switch (entry->type) {
        case ENTRY_START:
                return take_start(journal, entry);
        case ENTRY_MARK:
                journal->settled = entry->mark.settled;
                journal->synced = entry->mark.synced;
                return 0;
        case ENTRY_FORWARD:
                return settled ? 0
                               : journal->options.sink->forwarded(journal->options.context, &entry->forward,
                                                                  journal_retired_sequence(journal) + 1);
        case ENTRY_UNDERLAY:
                return settled ? 0
                               : journal->options.sink->changed(journal->options.context, entry->sequence,
                                                                entry->changes);
        case ENTRY_CHANGES:
        case ENTRY_SEAL:
                newest_segment(journal)->last_sequence = entry->sequence;
                if (settled && entry->type == ENTRY_SEAL)
                        begin_transaction(journal, entry->sequence + 1, entry->seal.id);
                if (settled)
                        return 0;
                if (entry->sequence != journal->open.sequence ||
                    (entry->type == ENTRY_SEAL && journal->open.calls == 0))
                        return -EUCLEAN;
                return entry->type == ENTRY_SEAL ? take_seal(journal, placed) : take_changes(journal, placed);
        case ENTRY_END:
                break;
        }
        return 0;
}

/* Writes data and then entry, either of which may be missing, in one system call. */
static int write_records(struct journal *journal, struct pack *pack, const struct journal_entry *entry,
                         struct bytes data, struct pack_item *ret_last) {
        struct pack_item items[REQUEST_DATA_SIZE_MAX / JOURNAL_DATA_SIZE_MAX + 1];
        size_t count = 0;

        for (size_t offset = 0; offset < data.size; offset += JOURNAL_DATA_SIZE_MAX) {
                struct bytes part = bytes_of(data.data + offset, MIN(data.size - offset, JOURNAL_DATA_SIZE_MAX));
                items[count++] = (struct pack_item){ PACK_DATA, .tail = part };
        }
        if (entry) {
                journal->scratch.size = 0;
                write_journal_entry(&journal->scratch, entry);
                items[count++] = (struct pack_item){ PACK_JOURNAL, .head = writer_bytes(&journal->scratch) };
        }
        if (count == 0)
                return 0;

        int r = pack_append(pack, items, count);
        if (r >= 0 && ret_last)
                *ret_last = items[count - 1];
        return r;
}

static int append_entry(struct journal *journal, const struct journal_entry *entry, struct bytes data) {
        struct segment *segment = newest_segment(journal);
        struct pack_item item = { 0 };

        if (segment->state != SEGMENT_ACTIVE)
                return -ENOSPC;
        int r = write_records(journal, segment->pack, entry, data, &item);
        if (r < 0)
                return r;

        segment->dirty = true;
        struct replayed_entry placed = {
                *entry, { segment->number, item.offset }, pack_size(segment->pack), item.checksum
        };
        return take_entry(journal, &placed);
}

/* A mark that is lost costs only work at the next replay, so it asks for no sync. */
static int write_mark(struct journal *journal, struct pack *pack) {
        struct journal_entry entry = {
                .type = ENTRY_MARK,
                .sequence = journal->open.sequence,
                .mark = { journal->synced, journal->settled },
        };
        return write_records(journal, pack, &entry, (struct bytes){ 0 }, NULL);
}

static void append_mark(struct journal *journal) {
        struct segment *segment = newest_segment(journal);
        if (segment->state == SEGMENT_ACTIVE)
                (void) write_mark(journal, segment->pack);
}

static void on_synced(void *context, struct journal_position synced) {
        struct journal *journal = context;
        journal->synced = synced;
        append_mark(journal);
}

static int start_segment(struct journal *journal, uint64_t number) {
        struct segment_path path = segment_path_of(number);
        CLEANUP(pack_unref) struct pack *pack = NULL;
        struct journal_entry start = {
                .type = ENTRY_START,
                .sequence = journal->open.sequence,
                .start = { journal->options.volume, journal->open.predecessor },
        };

        int r = pack_create(journal->options.disk, path.text, loop_random_u64(journal->options.loop), &pack);
        if (r >= 0)
                r = write_records(journal, pack, &start, (struct bytes){ 0 }, NULL);
        if (r >= 0)
                r = write_mark(journal, pack);
        if (r < 0) {
                (void) disk_remove(journal->options.disk, path.text);
                return r;
        }

        struct segment *segment = segments_add(&journal->segments, number, pack);
        segment->last_sequence = start.sequence - 1;
        segment->dirty = true;
        return 0;
}

static int rotate(struct journal *journal) {
        struct segment *segment = newest_segment(journal);

        if (segment->state == SEGMENT_ACTIVE) {
                struct journal_entry end = { .type = ENTRY_END, .sequence = journal->open.sequence };
                int r = append_entry(journal, &end, (struct bytes){ 0 });
                if (r < 0)
                        return r;
                segment->state = SEGMENT_FINISHED;
        }
        return start_segment(journal, segment->number + 1);
}

/* After a failed sync the kernel may have dropped what it could not write, and a later sync would hide that. So nothing
 * more is accepted until the server has all that came before, and the journal can go on in a new segment. */
static int recover_from_failed_sync(struct journal *journal) {
        if (journal->open.calls > 0 || journal->settled + 1 < journal->open.sequence)
                return -EIO;
        int r = rotate(journal);
        if (r < 0)
                return r;
        journal->synced = (struct journal_position){ newest_segment(journal)->number };
        append_mark(journal);
        journal_syncer_forgive(journal->syncer);
        return 0;
}

int journal_prepare(struct journal *journal) {
        if (journal_syncer_has_failed(journal->syncer))
                return recover_from_failed_sync(journal);

        bool full = journal->open_changes_size >= TRANSACTION_CHANGES_FULL ||
                    journal->open.data_size >= journal->options.transaction_data_size;

        int r = full ? journal_seal(journal) : 0;
        return r < 0 ? r : journal_end_segment(journal, PACK_SIZE_TARGET);
}

int journal_end_segment(struct journal *journal, uint32_t size) {
        const struct segment *segment = newest_segment(journal);

        if (segment->state == SEGMENT_ACTIVE && pack_size(segment->pack) < size)
                return 0;
        int r = journal_seal(journal);
        return r < 0 ? r : rotate(journal);
}

struct journal_position journal_data_position(const struct journal *journal, size_t offset) {
        struct journal_position position = end_of(journal);
        position.offset += (uint32_t) (offset + offset / JOURNAL_DATA_SIZE_MAX * PACK_RECORD_HEADER_SIZE);
        return position;
}

int journal_append(struct journal *journal, struct bytes changes, struct bytes data) {
        if (changes.size == 0)
                return write_records(journal, newest_segment(journal)->pack, NULL, data, NULL);

        struct journal_entry entry = { .type = ENTRY_CHANGES, .sequence = journal->open.sequence, .changes = changes };
        return append_entry(journal, &entry, data);
}

int journal_append_underlay(struct journal *journal, uint64_t sequence, struct bytes changes) {
        struct journal_entry entry = { .type = ENTRY_UNDERLAY, .sequence = sequence, .changes = changes };
        return append_entry(journal, &entry, (struct bytes){ 0 });
}

int journal_append_forward(struct journal *journal, uint64_t sequence, const struct forward *forward) {
        struct journal_entry entry = { .type = ENTRY_FORWARD, .sequence = sequence, .forward = *forward };

        int r = sequence == journal->open.sequence ? journal_seal(journal) : 0;
        return r < 0 ? r : append_entry(journal, &entry, (struct bytes){ 0 });
}

bool journal_has_open_transaction(const struct journal *journal) {
        return journal->open.calls > 0;
}

int journal_seal(struct journal *journal) {
        if (journal->open.calls == 0)
                return 0;

        struct journal_entry entry = {
                .type = ENTRY_SEAL,
                .sequence = journal->open.sequence,
                .seal = { version_after(journal->open.predecessor, writer_bytes(&journal->open_checksums)),
                          loop_wall_time(journal->options.loop) },
        };
        return append_entry(journal, &entry, (struct bytes){ 0 });
}

int journal_sync(struct journal *journal, struct waiter *waiter) {
        return journal_syncer_request(journal->syncer, waiter);
}

bool journal_is_synced(const struct journal *journal, const struct journal_transaction *transaction) {
        return !journal_position_before(journal->synced,
                                        (struct journal_position){ transaction->segment, transaction->end });
}

struct segments *journal_segments(struct journal *journal) {
        return &journal->segments;
}

struct journal_transaction *journal_oldest(struct journal *journal) {
        return TAILQ_FIRST(&journal->sealed);
}

bool journal_holds_transaction(struct journal *journal, struct version id) {
        const struct journal_transaction *transaction;
        TAILQ_FOREACH (transaction, &journal->sealed, link)
                if (version_equal(transaction->id, id))
                        return true;
        return false;
}

uint64_t journal_newest_sequence(const struct journal *journal) {
        return journal->open.sequence - (journal->open.calls == 0);
}

uint64_t journal_retired_sequence(struct journal *journal) {
        const struct journal_transaction *oldest = journal_oldest(journal);
        return (oldest ?: &journal->open)->sequence - 1;
}

void journal_pending(struct journal *journal, uint64_t *ret_calls, uint64_t *ret_bytes) {
        const struct journal_transaction *transaction;

        *ret_calls = journal->open.calls;
        *ret_bytes = journal->open.data_size;
        TAILQ_FOREACH (transaction, &journal->sealed, link)
                if (transaction->commit == 0) {
                        *ret_calls += transaction->calls;
                        *ret_bytes += transaction->data_size;
                }
}

void journal_retire(struct journal *journal) {
        struct journal_transaction *oldest = journal_oldest(journal);
        TAILQ_REMOVE(&journal->sealed, oldest, link);
        payload_unref(oldest->forwards);
        free(oldest);
}

void journal_settle(struct journal *journal, uint64_t sequence) {
        journal->settled = sequence;
        append_mark(journal);

        /* The next sync covers the mark. A segment may leave only after the mark that explains its absence; and without
         * it, a replay brings back work that hides what other machines have done since. */
        if (newest_segment(journal)->pack)
                newest_segment(journal)->dirty = true;
}

struct segment *journal_finished_segment(struct journal *journal, uint64_t sequence) {
        struct segment *segment;

        /* The newest stays, as it carries the stream's place. */
        TAILQ_FOREACH (segment, &journal->segments.list, link)
                if (segment->state == SEGMENT_FINISHED)
                        return segment != newest_segment(journal) && segment->last_sequence <= sequence ? segment
                                                                                                        : NULL;
        return NULL;
}

static void journal_free(struct journal *journal) {
        journal_syncer_free(journal->syncer);
        while (journal_oldest(journal))
                journal_retire(journal);
        segments_release(&journal->segments);
        writer_release(&journal->open_checksums);
        writer_release(&journal->scratch);
        free(journal);
}
DEFINE_CLEANUP(struct journal *, journal_free)

/* Makes the newest segment ready for appends. On a full disk that can wait: the unsent work must still be shown. */
static int resume(struct journal *journal) {
        struct segment *segment = newest_segment(journal);

        if (journal->open.sequence <= journal->settled)
                begin_transaction(journal, journal->settled + 1, VERSION_NONE);
        if (segment && segment->pack && pack_size(segment->pack) == PACK_HEADER_SIZE) {
                /* A power cut took even its first entry. */
                uint64_t number = segment->number;
                segments_drop(&journal->segments, number);
                return start_segment(journal, number);
        }
        if (!segment)
                return start_segment(journal, journal->synced.segment + 1);

        /* A copy of this home would go on differently, so the two must not share an open transaction. */
        (void) journal_seal(journal);
        return 0;
}

int journal_open(const struct journal_options *options, struct journal **ret) {
        CLEANUP(journal_free) struct journal *journal = NEW(struct journal);
        journal->options = *options;
        TAILQ_INIT(&journal->sealed);
        segments_init(&journal->segments, options->disk);
        begin_transaction(journal, 1, VERSION_NONE);
        journal->syncer = journal_syncer_new(options->loop, &journal->segments, on_synced, journal);

        int r = disk_make_folder(options->disk, JOURNAL_FOLDER);
        if (r < 0)
                return log_error(r, "cannot make the journal's folder");
        r = journal_replay(&journal->segments, take_entry, journal);
        if (r < 0)
                return r;
        r = resume(journal);
        if (r < 0)
                return log_error(r, "cannot write the journal");

        *ret = TAKE(journal);
        return 0;
}

void journal_close(struct journal *journal) {
        if (!journal)
                return;
        (void) journal_seal(journal);
        (void) journal_sync(journal, NULL);
        journal_free(journal);
}
