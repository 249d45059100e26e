#include "daemon/journal_replay.h"

#include <errno.h>

#include "common/log.h"

enum { SCAN_TORN = 1 };

struct replay {
        struct segments *segments;
        replay_visitor visit;
        void *context;

        struct payload *mark_body;
        struct journal_mark mark;

        struct segment *segment;
        bool has_chunks;
        bool harmed; /* damage was met, and nothing since has shown that it hit only settled transactions */
        struct journal_position tear;
};

static int keep_mark(void *context, const struct pack_record *record) {
        struct replay *replay = context;
        struct journal_entry entry;

        if (record->damaged || record->type != PACK_JOURNAL)
                return 0;
        int r = journal_entry_decode(record->body, &entry);
        if (r == -EPROTONOSUPPORT)
                return r;
        if (r >= 0 && entry.type == ENTRY_MARK) {
                payload_unref(replay->mark_body);
                replay->mark_body = payload_copy(record->body);
        }
        return 0;
}

/* A mark states facts, so it counts even if it lies beyond a tear. */
static int find_newest_mark(struct replay *replay, const uint64_t numbers[], size_t count) {
        for (size_t i = count; i > 0 && !replay->mark_body; i--) {
                CLEANUP(pack_unref) struct pack *pack = NULL;
                int r = pack_open(replay->segments->disk, segment_path_of(numbers[i - 1]).text, FILE_READ, &pack);
                if (r >= 0)
                        r = pack_scan(pack, PACK_HEADER_SIZE, pack_size(pack), PACK_TYPE_BIT(PACK_JOURNAL), keep_mark,
                                      replay);
                if (r < 0 && r != -EUCLEAN)
                        return r;
        }
        if (!replay->mark_body)
                return 0;

        struct replayed_entry replayed = { 0 };
        int r = journal_entry_decode(payload_bytes(replay->mark_body), &replayed.entry);
        if (r < 0)
                return r;
        replay->mark = replayed.entry.mark;
        return replay->visit(replay->context, &replayed);
}

/* Something is missing at position. */
static int meet_damage(struct replay *replay, struct journal_position position) {
        if (journal_position_before(position, replay->mark.synced)) {
                replay->harmed = true;
                return 0;
        }
        replay->tear = position;
        return SCAN_TORN;
}

static int check_harm(struct replay *replay, const struct journal_entry *entry) {
        uint64_t settled = replay->mark.settled;

        switch (entry->type) {
        case ENTRY_START:
                replay->harmed = replay->harmed && entry->sequence > settled + 1;
                return 0;
        case ENTRY_CHANGES:
        case ENTRY_SEAL:
                replay->harmed = replay->harmed && entry->sequence > settled;
                return replay->harmed ? -EUCLEAN : 0;
        default:
                return 0;
        }
}

static int replay_record(void *context, const struct pack_record *record) {
        struct replay *replay = context;
        struct replayed_entry replayed = {
                .position = { replay->segment->number, record->offset },
                .end = record->end,
                .checksum = record->checksum,
        };

        if (!record->damaged && record->type != PACK_JOURNAL) {
                replay->has_chunks |= record->type != PACK_DATA;
                return 0;
        }
        /* Behind the end are only descriptions of chunks, which nothing depends on. */
        if (replay->segment->state != SEGMENT_ACTIVE)
                return 0;

        int r = record->damaged ? -EBADMSG : journal_entry_decode(record->body, &replayed.entry);
        if (r == -EBADMSG)
                return meet_damage(replay, replayed.position);
        if (r >= 0)
                r = check_harm(replay, &replayed.entry);
        if (r < 0 || replayed.entry.type == ENTRY_MARK)
                return r;

        if (replayed.entry.type == ENTRY_END)
                replay->segment->state = SEGMENT_FINISHED;
        return replay->visit(replay->context, &replayed);
}

/* Data that was synced is checked when it is read. The rest is checked now, as a later entry can outlive it. */
static int scan_segment(struct replay *replay) {
        struct segment *segment = replay->segment;
        struct journal_position synced = replay->mark.synced;
        uint32_t size = pack_size(segment->pack);
        uint32_t unsynced = segment->number < synced.segment   ? size
                            : segment->number > synced.segment ? PACK_HEADER_SIZE
                                                               : MAX(MIN(synced.offset, size), PACK_HEADER_SIZE);
        unsigned wanted = PACK_TYPE_BIT(PACK_JOURNAL);

        segment->dirty = segment->number >= synced.segment;
        int r = pack_scan(segment->pack, PACK_HEADER_SIZE, unsynced, wanted, replay_record, replay);
        if (r != 0)
                return r;
        wanted |= PACK_TYPE_BIT(PACK_DATA) | PACK_TYPE_BIT(PACK_GATHER) | PACK_TYPE_BIT(PACK_CHUNK);
        return pack_scan(segment->pack, unsynced, size, wanted, replay_record, replay);
}

static int replay_segment(struct replay *replay, uint64_t number, bool last) {
        const struct segment *previous = replay->segment;
        if (previous && previous->number + 1 != number &&
            meet_damage(replay, (struct journal_position){ previous->number + 1 }))
                return SCAN_TORN;

        CLEANUP(pack_unref) struct pack *pack = NULL;
        int r = pack_open(replay->segments->disk, segment_path_of(number).text, FILE_UPDATE, &pack);
        if (r == -EUCLEAN)
                return meet_damage(replay, (struct journal_position){ number });
        if (r < 0)
                return r;

        struct segment *segment = replay->segment = segments_add(replay->segments, number, pack);
        replay->has_chunks = false;
        r = scan_segment(replay);
        if (r == 0 && !last && segment->state == SEGMENT_ACTIVE) {
                r = meet_damage(replay, (struct journal_position){ number, pack_size(pack) });
                if (r == 0)
                        segment->state = SEGMENT_FINISHED;
        }
        if (r < 0)
                return r;
        if (replay->harmed && (last || r == SCAN_TORN))
                return -EUCLEAN;

        bool torn = r == SCAN_TORN;
        r = torn ? pack_truncate(pack, replay->tear.offset) : 0;
        if (r >= 0 && replay->has_chunks)
                r = segments_load_chunks(replay->segments, segment);
        segment_rest(segment);
        return r < 0 ? r : torn;
}

/* The cut is made durable before anything new is written, so that a second power cut cannot join the two. */
static int drop_after_tear(struct replay *replay, const uint64_t numbers[], size_t count) {
        struct disk *disk = replay->segments->disk;
        const struct segment *kept = replay->segment;

        if (replay->harmed)
                return -EUCLEAN;
        log_info("dropped the torn end of the journal, which had not been synced");
        for (size_t i = count; i > 0 && (!kept || numbers[i - 1] > kept->number); i--) {
                int r = disk_remove(disk, segment_path_of(numbers[i - 1]).text);
                if (r < 0)
                        return r;
        }
        int r = disk_sync_folder(disk, JOURNAL_FOLDER);
        return r >= 0 && kept && kept->pack ? pack_sync(kept->pack) : r;
}

static int replay_all(struct replay *replay) {
        CLEANUP(free) uint64_t *numbers = NULL;
        size_t count = 0;

        int r = segments_list(replay->segments->disk, &numbers, &count);
        if (r >= 0)
                r = find_newest_mark(replay, numbers, count);
        for (size_t i = 0; r == 0 && i < count; i++)
                r = replay_segment(replay, numbers[i], i + 1 == count);
        return r == SCAN_TORN ? drop_after_tear(replay, numbers, count) : r;
}

int journal_replay(struct segments *segments, replay_visitor visit, void *context) {
        struct replay replay = { .segments = segments, .visit = visit, .context = context };

        int r = replay_all(&replay);
        payload_unref(replay.mark_body);
        if (r == -EPROTONOSUPPORT)
                return log_failure(r, "the journal has a format version that this BlueFS does not know, and was left "
                                      "untouched; use the BlueFS that wrote it, or a newer one");
        if (r == -EXDEV)
                return log_failure(r, "the journal belongs to another volume, and was left untouched; "
                                      "use a separate home (BLUEFS_HOME) for each volume");
        if (r < 0 && r != -EUCLEAN)
                return log_error(r, "cannot read the journal");
        return r;
}
