#include "daemon/journal_replay.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/journal_salvage.h"
#include "daemon/journal_tear.h"

struct replay {
        const struct journal_options *options;
        struct journal_books *books;
        struct segments *segments;
        struct losses *losses;
        uint64_t *numbers;
        size_t count;

        struct tear_evidence evidence;
        struct journal_position from;
        bool trusts_first;     /* what came before the first entry is settled, whatever the marks say */
        bool salvaged;         /* calls have been lost */
        uint32_t group_end;    /* of the open transaction's last entry */
        uint64_t shown_commit; /* of what is settled only because the cache shows it */
};

void write_checkpoint(struct writer *writer, struct journal_position mark, uint64_t checksum,
                      const struct journal_books *books) {
        write_u64(writer, mark.segment);
        write_u32(writer, mark.offset);
        write_u64(writer, checksum);
        write_books(writer, books);
}

uint64_t checkpoint_segment(struct bytes checkpoint) {
        struct reader reader = reader_of(checkpoint);

        return read_u64(&reader);
}

static void surveyed_segment_release(struct surveyed_segment *segment) {
        survey_release(&segment->survey);
        pack_unref(segment->pack);
}

/* Data that was synced is checked when it is read. After a restart the rest is checked now, as a later entry can
 * outlive it. */
static int survey_segment(struct replay *replay, struct surveyed_segment *segment, uint32_t from, bool with_data) {
        struct journal_position synced = replay->evidence.synced;

        int r = segment_open_pack(replay->options->disk, segment->number, &segment->pack);
        if (r < 0)
                return segment_is_lost(r) ? 0 : r;

        uint32_t size = pack_size(segment->pack);
        uint32_t unsynced = !with_data || segment->number < synced.segment ? size
                            : segment->number > synced.segment             ? from
                                                                           : MAX(MIN(synced.offset, size), from);
        r = survey_add(&segment->survey, segment->pack, from, unsynced, false);
        if (r >= 0)
                r = survey_add(&segment->survey, segment->pack, unsynced, size, true);
        if (r < 0)
                return r;

        ARRAY_FOREACH (each, &segment->survey.entries)
                if (each->entry.type == ENTRY_START && each->entry.volume.value != replay->options->volume.value)
                        return -EXDEV;
        return 0;
}

static void take_mark(struct replay *replay, const struct journal_mark *mark) {
        bool cache_shows = mark->commit > 0 && mark->commit <= replay->options->cache_commit;

        replay->books->settled = MAX(replay->books->settled, cache_shows ? mark->retired : 0);
        replay->books->settled = MAX(replay->books->settled, mark->settled);
        /* After a crash the cache may show what it has not synced, so a later start must be able to tell if it has lost
         * that. A restored server numbers its commits anew. */
        replay->shown_commit = cache_shows ? mark->commit : MIN(replay->shown_commit, mark->commit);
        replay->books->settled_commit = MAX(mark->settled_commit, replay->shown_commit);
        if (journal_position_before(replay->evidence.synced, mark->synced))
                replay->evidence.synced = mark->synced;
}

/* A mark states facts, so it counts even if it lies beyond a tear. */
static int read_newest_marks(struct replay *replay) {
        CLEANUP(file_close) struct file *unmarked = NULL;
        bool has_entry = false, has_mark = false;

        for (size_t i = replay->count; i > 0 && !has_mark; i--) {
                SCOPED(surveyed_segment_release) struct surveyed_segment segment = { replay->numbers[i - 1] };
                int r = survey_segment(replay, &segment, PACK_HEADER_SIZE, false);
                if (r < 0)
                        return r;

                ARRAY_FOREACH (each, &segment.survey.entries) {
                        if (!has_entry)
                                replay->evidence.same_boot = each->entry.boot == replay->options->boot;
                        if (each->entry.type == ENTRY_MARK)
                                take_mark(replay, &each->entry.mark);
                        has_mark |= each->entry.type == ENTRY_MARK;
                }
                has_entry |= segment.survey.entries.count > 0;
        }
        replay->evidence.same_boot &= replay->options->boot != 0;
        replay->trusts_first = !has_mark || disk_open(replay->options->disk, UNMARKED_PATH, FILE_READ, &unmarked) >= 0;
        return 0;
}

static bool has_segment(const struct replay *replay, uint64_t number, size_t *index) {
        while (*index < replay->count && replay->numbers[*index] < number)
                ++*index;
        return *index < replay->count && replay->numbers[*index] == number;
}

static int check_checkpoint(struct replay *replay, uint64_t checksum) {
        SCOPED(surveyed_segment_release) struct surveyed_segment segment = { replay->from.segment };
        const struct journal_books *books = replay->books;
        const struct journal_transaction *transaction;
        size_t index = 0;

        /* It must not lack what the cache does not show, and is of no use once all that it has is settled. */
        if (books_retired_sequence(books) > books->settled || books->open.sequence <= books->settled + 1)
                return -ESTALE;
        TAILQ_FOREACH (transaction, &books->sealed, link)
                if (transaction->sequence > books->settled && !has_segment(replay, transaction->segment, &index))
                        return -ESTALE;

        int r = survey_segment(replay, &segment, replay->from.offset, false);
        if (r < 0)
                return r;
        const struct surveyed_entry *mark = segment.survey.entries.items;
        return mark && mark->offset == replay->from.offset && mark->checksum == checksum ? 0 : -ESTALE;
}

/* Chunks are only looked for by id once their transaction has left the overlay. */
static int add_unread_segments(struct replay *replay) {
        const struct journal_transaction *next = TAILQ_FIRST(&replay->books->sealed);
        uint64_t sequence = books_retired_sequence(replay->books);

        for (size_t i = 0; i < replay->count && replay->numbers[i] < replay->from.segment; i++) {
                struct segment *segment = segments_add(replay->segments, replay->numbers[i], NULL);
                bool holds_settled = i == 0 || sequence < replay->books->settled;

                for (; next && next->segment <= segment->number; next = TAILQ_NEXT(next, link))
                        sequence = next->sequence;
                segment->last_sequence = sequence;
                segment->state = SEGMENT_FINISHED;

                int r = holds_settled ? segments_load_chunks(replay->segments, segment) : 0;
                if (r < 0 && !segment_is_lost(r))
                        return r;
        }
        return 0;
}

static int load_checkpoint(struct replay *replay) {
        struct reader reader = reader_of(replay->options->checkpoint);

        replay->from.segment = read_u64(&reader);
        replay->from.offset = read_u32(&reader);
        uint64_t checksum = read_u64(&reader);
        read_books(&reader, replay->books);

        int r = reader_finish(&reader) < 0 || replay->trusts_first ? -ESTALE : check_checkpoint(replay, checksum);
        if (r < 0)
                return r;
        if (journal_position_before(replay->evidence.synced, replay->from))
                replay->evidence.synced = replay->from;
        return add_unread_segments(replay);
}

static int salvage(struct replay *replay, struct entry_group *group) {
        int r = journal_salvage(replay->options->disk, group, replay->losses);
        if (r >= 0 && group->lost > 0) {
                replay->books->open.mended = entry_group_join(group);
                replay->salvaged = true;
        }
        return r;
}

static int add_calls(struct replay *replay, const struct entry_group *group, struct journal_position position,
                     size_t count) {
        struct journal_books *books = replay->books;
        int r = 0;

        books->open.salvaged = replay->salvaged;
        while (r >= 0 && books->open.calls < count) {
                const struct listed_call *call = &group->calls.items[books->open.calls];
                r = books_add_call(books, position, call->changes, call->checksum);
        }
        return r;
}

/* Brings the books to the transaction of group, which lies at position. That closes one whose seal is lost, or makes
 * one for all of which nothing is left. */
static int reach(struct replay *replay, const struct entry_group *group, struct journal_position position) {
        SCOPED(entry_group_release) struct entry_group hollow = { 0 };
        struct journal_books *books = replay->books;
        int r = 0;

        if (replay->trusts_first)
                books->settled = MAX(books->settled, group->sequence - 1);
        replay->trusts_first = false;
        if (books->open.sequence <= books->settled)
                books_begin(books, MIN(group->sequence, books->settled + 1), VERSION_NONE);

        if (books->open.calls == 0 && books->open.sequence < group->sequence) {
                hollow = (struct entry_group){ books->open.sequence, books->open.predecessor };
                replay->group_end = position.offset;
                r = salvage(replay, &hollow);
                if (r >= 0)
                        r = add_calls(replay, &hollow, position, hollow.calls.count);
        }
        if (r >= 0 && books->open.calls > 0)
                r = books_seal(books,
                               books->open.sequence < group->sequence ? group->predecessor : books_open_id(books),
                               loop_wall_time(replay->options->loop), replay->group_end);
        if (r >= 0 && books->open.sequence <= group->sequence)
                books_begin(books, group->sequence, group->predecessor);
        return r;
}

static int add_entries(struct replay *replay, const struct entry_group *group, struct journal_position position) {
        struct journal_books *books = replay->books;
        int r = 0;

        for (size_t i = 0; r >= 0 && i < group->count; i++) {
                const struct journal_entry *entry = &group->entries[i].entry;
                if (entry->type != ENTRY_UNDERLAY && entry->type != ENTRY_FORWARD)
                        continue;

                /* It was made after settled transactions had left the overlay; the checkpoint still has them. */
                if (entry->type == ENTRY_FORWARD && books_retired_sequence(books) < books->settled)
                        return -ESTALE;
                r = add_calls(replay, group, position, entry->calls);
                if (r >= 0)
                        r = books_add_note(books, entry);
        }
        return r < 0 ? r : add_calls(replay, group, position, group->calls.count);
}

static int replay_group(struct replay *replay, struct segment *segment, struct entry_group *group, bool newest) {
        struct journal_books *books = replay->books;
        struct journal_position position = { segment->number, group->entries[0].offset };

        int r = reach(replay, group, position);
        if (r < 0 || group->sequence != books->open.sequence)
                return r;

        segment->last_sequence = group->sequence - (group->calls.count == 0);
        replay->group_end = group->entries[group->count - 1].end;
        if (group->sequence <= books->settled) {
                if (group->seal)
                        books_begin(books, group->sequence + 1, group->seal->id);
                return 0;
        }

        replay->salvaged |= group->seal && group->seal->salvaged;
        if (group->lost > 0 || (!group->seal && !newest && group->calls.count > 0))
                r = salvage(replay, group);
        if (r >= 0)
                r = add_entries(replay, group, position);
        return r < 0 || !group->seal ? r : books_seal(books, group->seal->id, group->seal->time, replay->group_end);
}

static int replay_survey(struct replay *replay, const struct surveyed_segment *surveyed) {
        SCOPED(entry_group_release) struct entry_group group = { 0 };
        const struct survey *survey = &surveyed->survey;
        struct segment *segment = segments_add(replay->segments, surveyed->number, surveyed->pack);
        int r = 0;

        segment->last_sequence = replay->books->open.sequence - 1;
        segment->dirty = segment->number >= replay->evidence.synced.segment;
        segment->state = survey->ended || !surveyed->last ? SEGMENT_FINISHED : SEGMENT_ACTIVE;

        while (r >= 0 && survey_next_group(survey, &group)) {
                bool at_end = group.entries + group.count == survey->entries.items + survey->entries.count;
                r = replay_group(replay, segment, &group, surveyed->last && at_end);
        }
        if (r >= 0 && (survey->has_chunks || segment->number == replay->from.segment))
                r = segments_load_chunks(replay->segments, segment);
        segment_rest(segment);
        return r;
}

/* Shortens the list of numbers if it meets a tear. */
static int replay_segment(struct replay *replay, size_t index) {
        struct disk *disk = replay->options->disk;
        uint64_t number = replay->numbers[index];
        SCOPED(surveyed_segment_release) struct surveyed_segment segment = { number, index + 1 == replay->count };
        uint32_t from = number == replay->from.segment ? replay->from.offset : PACK_HEADER_SIZE;

        int r = survey_segment(replay, &segment, from, !replay->evidence.same_boot);
        if (r < 0)
                return r;

        /* A power cut can also lose a name. */
        bool next_is_torn = !segment.last && replay->numbers[index + 1] != number + 1 && !replay->evidence.same_boot &&
                            number >= replay->evidence.synced.segment;
        uint32_t tear = tear_find(&replay->evidence, &segment);
        if (tear == NO_TEAR && next_is_torn && segment.pack)
                tear = pack_size(segment.pack);

        if (tear != NO_TEAR) {
                r = tear_drop(disk, &replay->evidence, &segment, tear, replay->numbers + index + 1,
                              replay->count - index - 1, loop_random_u64(replay->options->loop), replay->losses);
                replay->count = index + 1;
                segment.last = true;
        } else if (!segment.pack) {
                r = segment_set_aside(disk, number, loop_random_u64(replay->options->loop));
        } else if (segment.survey.damage.count > 0) {
                log_warning("%s in the home is damaged; check this machine's disk", segment_path_of(number).text);
        }
        return r < 0 || !segment.pack ? r : replay_survey(replay, &segment);
}

static int replay_segments(struct replay *replay) {
        int r = 0;

        for (size_t i = 0; r >= 0 && i < replay->count; i++)
                if (replay->numbers[i] >= replay->from.segment)
                        r = replay_segment(replay, i);
        return r;
}

int journal_replay(const struct journal_options *options, struct journal_books *books, struct segments *segments,
                   struct losses *losses) {
        struct replay replay = { options, books, segments, losses };

        int r = segments_list(options->disk, &replay.numbers, &replay.count);
        if (r >= 0)
                r = read_newest_marks(&replay);
        if (r >= 0 && options->checkpoint.size > 0)
                r = load_checkpoint(&replay);
        if (r >= 0)
                r = replay_segments(&replay);
        books->synced = replay.evidence.synced;
        free(replay.numbers);
        return r;
}

int journal_replay_again(const struct journal_options *options, uint64_t retired) {
        SCOPED(books_release) struct journal_books books;
        SCOPED(segments_release) struct segments segments;
        SCOPED(losses_release) struct losses losses = { 0 };
        /* As if all were synced, so that nothing is cut. */
        struct replay replay = { options, &books, &segments, &losses, .evidence.synced.segment = UINT64_MAX };

        books_init(&books, options->sink, options->context);
        books.settled = retired;
        segments_init(&segments, options->disk);

        int r = segments_list(options->disk, &replay.numbers, &replay.count);
        if (r >= 0)
                r = replay_segments(&replay);
        free(replay.numbers);
        return r;
}
