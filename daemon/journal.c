#include "daemon/journal.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/bad_sectors.h"
#include "daemon/journal_replay.h"
#include "daemon/journal_syncer.h"
#include "daemon/journal_writer.h"

/* Coalescing only shrinks a transaction, so with one more call on top this stays within TRANSACTION_SIZE_MAX. */
#define TRANSACTION_CHANGES_FULL (2 * MIB)

struct journal {
        struct journal_options options;
        struct segments segments;
        struct journal_books books;
        struct journal_writer writer;
        struct journal_syncer *syncer;
        struct losses losses;
        uint64_t replay_start;

        uint64_t retired_commit;
        bool distrusts_commits;
        uint64_t marked_settled; /* what the newest mark that was written says */
};

static struct segment *newest_segment(const struct journal *journal) {
        return TAILQ_LAST(&journal->segments.list, segment_list);
}

static struct journal_position end_of(const struct journal *journal) {
        const struct segment *segment = newest_segment(journal);
        return (struct journal_position){ segment->number, pack_size(segment->pack) };
}

static int append(struct journal *journal, const struct journal_entry *entry, struct bytes data,
                  struct pack_item *ret) {
        struct segment *segment = newest_segment(journal);

        if (segment->state != SEGMENT_ACTIVE)
                return -ENOSPC;
        int r = journal_write(&journal->writer, segment->pack, entry, data, ret);
        segment->dirty |= r >= 0;
        return r;
}

static int write_mark(struct journal *journal, struct pack *pack, struct pack_item *ret) {
        const struct journal_books *books = &journal->books;
        struct journal_entry entry = {
                ENTRY_MARK,
                .mark = { books->synced, books->settled, books->settled_commit, books_retired_sequence(books),
                          journal->distrusts_commits ? 0 : journal->retired_commit },
        };

        int r = journal_write(&journal->writer, pack, &entry, (struct bytes){ 0 }, ret);
        if (r >= 0)
                journal->marked_settled = books->settled;
        return r;
}

/* A mark that is lost costs only work at the next replay, so it asks for no sync; unless it settles more. A segment may
 * leave only after the mark that explains its absence; and without that mark, a replay brings back work that hides what
 * other machines have done since. */
static void append_mark(struct journal *journal) {
        struct segment *segment = newest_segment(journal);
        bool settles = journal->marked_settled < journal->books.settled;

        if (segment && segment->state == SEGMENT_ACTIVE && write_mark(journal, segment->pack, NULL) >= 0)
                segment->dirty |= settles;
}

static void on_synced(void *context, struct journal_position synced) {
        struct journal *journal = context;
        if (journal_position_before(journal->books.synced, synced))
                journal->books.synced = synced;
        append_mark(journal);
}

static int start_segment(struct journal *journal, uint64_t number) {
        struct segment_path path = segment_path_of(number);
        CLEANUP(pack_unref) struct pack *pack = NULL;
        struct journal_entry start = { ENTRY_START, .volume = journal->options.volume };

        int r = pack_create(journal->options.disk, path.text, loop_random_u64(journal->options.loop), &pack);
        if (r >= 0)
                r = journal_write(&journal->writer, pack, &start, (struct bytes){ 0 }, NULL);
        if (r >= 0)
                r = write_mark(journal, pack, NULL);
        if (r < 0) {
                (void) disk_remove(journal->options.disk, path.text);
                return r;
        }

        struct segment *segment = segments_add(&journal->segments, number, pack);
        segment->last_sequence = journal->books.open.sequence - 1;
        segment->dirty = true;
        return 0;
}

static int rotate(struct journal *journal) {
        struct segment *segment = newest_segment(journal);

        if (segment->state == SEGMENT_ACTIVE) {
                int r = append(journal, &(struct journal_entry){ ENTRY_END }, (struct bytes){ 0 }, NULL);
                if (r < 0)
                        return r;
                segment->state = SEGMENT_FINISHED;
        }
        return start_segment(journal, segment->number + 1);
}

/* After a failed sync the kernel may drop what it could not write, so no more is piled on work that is at risk. If the
 * server has all the work, the journal can go on in a new segment at once. */
static int recover_from_failed_sync(struct journal *journal) {
        if (journal->books.settled < journal_newest_sequence(journal)) {
                (void) journal_sync(journal, NULL);
                return -EIO;
        }

        int r = rotate(journal);
        if (r < 0)
                return r;
        journal->books.synced = (struct journal_position){ newest_segment(journal)->number };
        append_mark(journal);
        journal_syncer_start_from(journal->syncer, journal->books.synced, false);
        return 0;
}

int journal_prepare(struct journal *journal) {
        if (journal_syncer_has_failed(journal->syncer))
                return recover_from_failed_sync(journal);

        bool full = journal->books.open_calls.size >= TRANSACTION_CHANGES_FULL ||
                    journal->books.open.data_size >= journal->options.transaction_data_size;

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
        struct segment *segment = newest_segment(journal);
        struct pack_item item;

        if (changes.size == 0)
                return journal_write(&journal->writer, segment->pack, NULL, data, NULL);

        int r = append(journal, &(struct journal_entry){ ENTRY_CHANGES, .changes = changes }, data, &item);
        if (r < 0)
                return r;
        segment->last_sequence = journal->books.open.sequence;
        return books_add_call(&journal->books, (struct journal_position){ segment->number, item.offset }, changes,
                              item.checksum);
}

int journal_append_underlay(struct journal *journal, uint64_t sequence, struct bytes changes) {
        struct journal_entry entry = { ENTRY_UNDERLAY, .subject = sequence, .changes = changes };

        int r = append(journal, &entry, (struct bytes){ 0 }, NULL);
        return r < 0 ? r : books_add_note(&journal->books, &entry);
}

int journal_append_forward(struct journal *journal, uint64_t sequence, const struct forward *forward) {
        struct journal_entry entry = { ENTRY_FORWARD, .subject = sequence, .forward = *forward };

        int r = sequence == journal->books.open.sequence ? journal_seal(journal) : 0;
        if (r >= 0)
                r = append(journal, &entry, (struct bytes){ 0 }, NULL);
        return r < 0 ? r : books_add_note(&journal->books, &entry);
}

bool journal_has_open_transaction(const struct journal *journal) {
        return journal->books.open.calls > 0;
}

int journal_seal(struct journal *journal) {
        struct journal_books *books = &journal->books;

        if (books->open.calls == 0)
                return 0;

        struct journal_entry entry = {
                ENTRY_SEAL,
                .seal = { books_open_id(books), loop_wall_time(journal->options.loop), books->open.salvaged },
        };
        int r = append(journal, &entry, (struct bytes){ 0 }, NULL);
        return r < 0 ? r : books_seal(books, entry.seal.id, entry.seal.time, end_of(journal).offset);
}

int journal_checkpoint(struct journal *journal, struct writer *checkpoint) {
        struct segment *segment = newest_segment(journal);
        struct pack_item mark;

        int r = segment->state == SEGMENT_ACTIVE ? journal_seal(journal) : -ENOSPC;
        if (r >= 0)
                r = write_mark(journal, segment->pack, &mark);
        if (r < 0)
                return r;

        segment->dirty = true;
        write_checkpoint(checkpoint, (struct journal_position){ segment->number, mark.offset }, mark.checksum,
                         &journal->books);
        return 0;
}

int journal_retell(struct journal *journal) {
        return journal_replay_again(&journal->options, journal_retired_sequence(journal));
}

void journal_take_losses(struct journal *journal, struct losses *losses) {
        losses_move(&journal->losses, losses);
}

uint64_t journal_replay_start(const struct journal *journal) {
        return journal->replay_start;
}

int journal_sync(struct journal *journal, struct waiter *waiter) {
        return journal_syncer_request(journal->syncer, waiter);
}

bool journal_is_synced(const struct journal *journal, const struct journal_transaction *transaction) {
        return !journal_position_before(journal->books.synced,
                                        (struct journal_position){ transaction->segment, transaction->end });
}

struct segments *journal_segments(struct journal *journal) {
        return &journal->segments;
}

struct journal_transaction *journal_oldest(struct journal *journal) {
        return TAILQ_FIRST(&journal->books.sealed);
}

uint64_t journal_sequence_of(struct journal *journal, struct version id) {
        const struct journal_transaction *transaction;
        TAILQ_FOREACH (transaction, &journal->books.sealed, link)
                if (version_equal(transaction->id, id))
                        return transaction->sequence;
        return 0;
}

uint64_t journal_newest_sequence(const struct journal *journal) {
        return journal->books.open.sequence - (journal->books.open.calls == 0);
}

uint64_t journal_retired_sequence(struct journal *journal) {
        return books_retired_sequence(&journal->books);
}

uint64_t journal_settled_sequence(const struct journal *journal) {
        return journal->books.settled;
}

uint64_t journal_retired_commit(const struct journal *journal) {
        return journal->retired_commit;
}

uint64_t journal_settled_commit(const struct journal *journal) {
        return journal->books.settled_commit;
}

void journal_pending(struct journal *journal, uint64_t *ret_calls, uint64_t *ret_bytes) {
        const struct journal_transaction *transaction;

        *ret_calls = journal->books.open.calls;
        *ret_bytes = journal->books.open.data_size;
        TAILQ_FOREACH (transaction, &journal->books.sealed, link)
                if (transaction->commit == 0) {
                        *ret_calls += transaction->calls;
                        *ret_bytes += transaction->data_size;
                }
}

void journal_retire(struct journal *journal) {
        journal->retired_commit = MAX(journal->retired_commit, journal_oldest(journal)->commit);
        books_drop_oldest(&journal->books);
}

void journal_mark_retired(struct journal *journal) {
        append_mark(journal);
}

void journal_distrust_commits(struct journal *journal) {
        journal->distrusts_commits = true;
        journal->retired_commit = journal->books.settled_commit = 0;
        append_mark(journal);
}

void journal_mark_salvaged(struct journal *journal, uint64_t sequence) {
        struct journal_transaction *transaction;

        TAILQ_FOREACH (transaction, &journal->books.sealed, link)
                transaction->salvaged |= transaction->sequence >= sequence;
}

void journal_settle(struct journal *journal, uint64_t sequence, uint64_t commit) {
        journal->books.settled_commit = MIN(commit, journal->retired_commit);
        journal->books.settled = sequence;
        append_mark(journal);
}

uint64_t journal_mark_settled(struct journal *journal) {
        if (journal->marked_settled < journal->books.settled)
                append_mark(journal);
        return journal->marked_settled;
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

/* A replay takes a segment that is missing for lost, unless it is told otherwise. An empty file needs no room. */
static int note_unmarked(struct disk *disk) {
        CLEANUP(file_close) struct file *unmarked = NULL;

        int r = disk_open(disk, UNMARKED_PATH, FILE_CREATE, &unmarked);
        return r < 0 && r != -EEXIST ? r : disk_sync_folder(disk, JOURNAL_FOLDER);
}

int journal_release_segment(struct journal *journal, struct segment *segment, uint64_t marked) {
        int r = 0;

        if (marked >= segment->last_sequence)
                (void) disk_remove(journal->options.disk, UNMARKED_PATH);
        else
                r = note_unmarked(journal->options.disk);

        /* A disk that is too full even for that must not stay so. */
        if (r < 0 && r != -ENOSPC && r != -EDQUOT)
                return r;
        segment->state = SEGMENT_RELEASED;
        return 0;
}

static void journal_free(struct journal *journal) {
        journal_syncer_free(journal->syncer);
        books_release(&journal->books);
        segments_release(&journal->segments);
        journal_writer_release(&journal->writer);
        losses_release(&journal->losses);
        disk_close(journal->options.disk);
        free(journal);
}
DEFINE_CLEANUP(struct journal *, journal_free)

/* Makes the newest segment ready for appends. On a full disk that can wait: the unsent work must still be shown. */
static int resume(struct journal *journal) {
        struct journal_books *books = &journal->books;
        struct segment *segment = newest_segment(journal);
        struct journal_transaction *transaction;

        TAILQ_FOREACH (transaction, &books->sealed, link)
                if (transaction->sequence <= books->settled) {
                        transaction->commit = 1;
                        transaction->forwards = payload_new(0);
                }
        if (books->open.sequence <= books->settled)
                books_begin(books, books->settled + 1, VERSION_NONE);

        /* One that has lost its seal and all that came after lies in a segment that takes nothing more. */
        if (books->open.calls > 0 && (segment->number != books->open.segment || segment->state != SEGMENT_ACTIVE)) {
                books->open.mended = books->open.mended ?: books_join_open_calls(books);
                int r = books_seal(books, books_open_id(books), loop_wall_time(journal->options.loop),
                                   books->open.begin);
                if (r < 0)
                        return r;
        }

        if (segment && segment->pack && pack_size(segment->pack) == PACK_HEADER_SIZE) {
                /* A power cut took even its first entry. */
                uint64_t number = segment->number;
                int r = segments_drop(&journal->segments, number);
                return r < 0 ? r : start_segment(journal, number);
        }
        if (!segment)
                return start_segment(journal, books->synced.segment + 1);

        /* A copy of this home would go on differently, so the two must not share an open transaction. */
        (void) journal_seal(journal);
        return 0;
}

static int explain(const struct journal_options *options, int error) {
        if (error == -EPROTONOSUPPORT)
                return log_failure(error, "the journal has a format version that this BlueFS does not know, and was "
                                          "left untouched; use the BlueFS that wrote it, or a newer one");
        if (error == -EXDEV)
                return log_failure(error, "the journal belongs to another volume, and was left untouched; "
                                          "use a separate home (BLUEFS_HOME) for each volume");
        return options->checkpoint.size > 0 ? -ESTALE : log_error(error, "cannot replay the journal");
}

int journal_open(const struct journal_options *options, struct journal **ret) {
        CLEANUP(journal_free) struct journal *journal = NEW(struct journal);
        journal->options = *options;
        journal->options.disk = bad_sectors_cover(options->disk, JOURNAL_RESERVE_PATH);
        journal->writer = (struct journal_writer){ &journal->books, options->boot };
        journal->replay_start = checkpoint_segment(options->checkpoint);
        books_init(&journal->books, options->sink, options->context);
        segments_init(&journal->segments, journal->options.disk);
        journal->syncer = journal_syncer_new(options->loop, &journal->segments, on_synced, journal);

        int r = disk_make_folder(options->disk, JOURNAL_FOLDER);
        if (r < 0)
                return log_error(r, "cannot make the journal's folder");
        r = journal_replay(&journal->options, &journal->books, &journal->segments, &journal->losses);
        journal->options.checkpoint = (struct bytes){ 0 };
        if (r < 0)
                return explain(options, r);
        r = resume(journal);
        if (r < 0)
                return log_error(r, "cannot write the journal");

        journal->retired_commit = journal->books.settled_commit;

        const struct journal_transaction *newest = TAILQ_LAST(&journal->books.sealed, transaction_list);
        journal_syncer_start_from(journal->syncer, journal->books.synced,
                                  journal_has_open_transaction(journal) ||
                                          (newest && !journal_is_synced(journal, newest)));

        /* The replay may have found more settled than the marks say. */
        if (journal->books.settled > 0)
                journal_settle(journal, journal->books.settled, journal->books.settled_commit);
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
