#include "daemon/journal_tear.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "common/log.h"
#include "daemon/damage_report.h"
#include "daemon/segments.h"

#define SECTOR_SIZE 512
#define FILES_NAMED_MAX 32

/* A write that did not finish leaves a short record, or zeros where the file had already grown. */
static bool looks_unfinished(struct pack *pack, uint32_t offset) {
        static const uint8_t zeros[SECTOR_SIZE];
        uint32_t size = pack_size(pack), from = MAX(offset, (size - 1) / SECTOR_SIZE * SECTOR_SIZE);
        uint8_t last[SECTOR_SIZE];

        if (pack_is_cut_short(pack, offset))
                return true;
        return pack_read_raw(pack, from, last, size - from) >= 0 && memcmp(last, zeros, size - from) == 0;
}

static bool is_unsynced(const struct tear_evidence *evidence, uint64_t number, uint32_t offset) {
        return !journal_position_before((struct journal_position){ number, offset }, evidence->synced);
}

/* With no restart, all that was written is there; but a disk can be cut off from a running kernel, and lose the ends of
 * its files. */
uint32_t tear_find(const struct tear_evidence *evidence, const struct surveyed_segment *segment) {
        const struct survey *survey = &segment->survey;
        size_t count = survey->entries.count;
        uint32_t last_entry = count > 0 ? survey->entries.items[count - 1].offset : 0;

        if (!segment->pack)
                return is_unsynced(evidence, segment->number, 0) ? 0 : NO_TEAR;

        ARRAY_FOREACH (damage, &survey->damage)
                if (is_unsynced(evidence, segment->number, damage->offset) &&
                    (!evidence->same_boot || (damage->offset > last_entry &&
                                              (segment->last || looks_unfinished(segment->pack, damage->offset)))))
                        return damage->offset;

        uint32_t size = pack_size(segment->pack);
        bool damaged_to_end = survey->damage.count > 0 && survey->damage.items[survey->damage.count - 1].end == size;
        return survey->ended || segment->last || damaged_to_end || !is_unsynced(evidence, segment->number, size)
                       ? NO_TEAR
                       : size;
}

struct dropping {
        struct losses named;
        ARRAY(struct object_id) seen;
        bool has_calls;
        bool has_remains; /* bytes that do not look like an unfinished write, and so may have been calls */
};

static void dropping_release(struct dropping *dropping) {
        losses_release(&dropping->named);
        free(dropping->seen.items);
}

/* A name that the call gives is in no overlay, as the call is dropped. */
static void name_file(struct dropping *dropping, struct bytes changes, struct object_id file) {
        struct loss loss = { LOSS_BY_TEAR, file };

        ARRAY_FOREACH (seen, &dropping->seen)
                if (object_equal(*seen, file))
                        return;
        ARRAY_APPEND(&dropping->seen, file);

        for (struct reader reader = reader_of(changes); !loss.name && reader_more(&reader);) {
                struct change change = read_change(&reader);
                if (reader.failed || change.kind != CHANGE_ENTRY || !object_equal(change.entry.after, file))
                        continue;
                loss.object = change.object;
                loss.name = string_format("%.*s", (int) change.entry.name.size, (const char *) change.entry.name.data);
        }
        ARRAY_APPEND(&dropping->named.list, loss);
}

static void name_files(struct dropping *dropping, const struct survey *survey, uint32_t offset) {
        ARRAY_FOREACH (each, &survey->entries) {
                if (each->offset < offset || each->entry.type != ENTRY_CHANGES)
                        continue;
                dropping->has_calls = true;
                for (struct reader reader = reader_of(each->entry.changes);
                     dropping->seen.count < FILES_NAMED_MAX && reader_more(&reader);) {
                        struct change change = read_change(&reader);
                        if (!reader.failed && change.kind == CHANGE_INODE && !S_ISDIR(change.inode.after.mode))
                                name_file(dropping, each->entry.changes, change.object);
                }
        }
}

static char *aside_path(const char *folder, uint64_t number, uint32_t offset, uint64_t distinction) {
        return string_format("%s/journal-%" PRIx64 "-%" PRIu32 "-%016" PRIx64 ".bytes", folder, number, offset,
                             distinction);
}

/* On a disk too full for a new folder, it stays where it is, under a name that is no segment's. */
int segment_set_aside(struct disk *disk, uint64_t number, uint64_t distinction) {
        CLEANUP(free) char *path = aside_path(DAMAGE_FOLDER, number, 0, distinction);
        CLEANUP(free) char *nearby = aside_path(JOURNAL_FOLDER, number, 0, distinction);

        int r = disk_make_folder(disk, DAMAGE_FOLDER);
        if (r >= 0)
                r = disk_rename(disk, segment_path_of(number).text, path);
        if (r >= 0)
                return disk_sync_folder(disk, DAMAGE_FOLDER);
        return r == -ENOSPC ? disk_rename(disk, segment_path_of(number).text, nearby) : r;
}

/* Of a segment in which no entry is sound: 1 if more is left than a power cut leaves of a new file. */
static int has_remains(struct disk *disk, uint64_t number) {
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = disk_load(disk, segment_path_of(number).text, UINT32_MAX, &content);
        if (r < 0)
                return r == -ENOENT ? 0 : r;

        struct bytes bytes = payload_bytes(content);
        for (size_t i = PACK_HEADER_SIZE; i < bytes.size; i++)
                if (bytes.data[i] != 0)
                        return 1;
        return 0;
}

static int examine_segment(struct disk *disk, uint64_t number, struct dropping *dropping) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(survey_release) struct survey survey = { 0 };

        int r = segment_open_pack(disk, number, &pack);
        if (segment_is_lost(r)) {
                r = has_remains(disk, number);
                dropping->has_remains |= r > 0;
                return MIN(r, 0);
        }
        if (r >= 0)
                r = survey_add(&survey, pack, PACK_HEADER_SIZE, pack_size(pack), false);
        if (r >= 0)
                name_files(dropping, &survey, 0);
        return r;
}

static int drop_segment(struct disk *disk, uint64_t number, bool keep, uint64_t distinction) {
        int r = keep ? segment_set_aside(disk, number, distinction) : disk_remove(disk, segment_path_of(number).text);

        return r == -ENOENT ? 0 : r;
}

static int save_aside(struct disk *disk, const char *path, struct bytes content) {
        int r = disk_make_folder(disk, DAMAGE_FOLDER);

        return r < 0 ? r : disk_save(disk, path, content);
}

static int keep_tail(struct disk *disk, const struct surveyed_segment *segment, uint32_t offset) {
        if (!segment->pack || offset >= pack_size(segment->pack))
                return 0;

        CLEANUP(payload_unref) struct payload *tail = loss_read_remains(segment->pack, offset, UINT32_MAX);
        if (!tail)
                return -EIO;

        CLEANUP(free)
        char *path = aside_path(DAMAGE_FOLDER, segment->number, offset, checksum(0, payload_bytes(tail)));
        int r = save_aside(disk, path, payload_bytes(tail));
        if (r == -ENOSPC && disk_remove(disk, JOURNAL_RESERVE_PATH) >= 0)
                r = save_aside(disk, path, payload_bytes(tail));
        if (r < 0)
                return log_error(r, "cannot set aside the journal's torn end of %zu bytes, which was left untouched",
                                 payload_bytes(tail).size);
        return 0;
}

/* Nothing goes before it is kept. The later segments go first, and the cut is made durable before anything new is
 * written, so that a second power cut cannot join what was apart. */
int tear_drop(struct disk *disk, const struct tear_evidence *evidence, struct surveyed_segment *segment,
              uint32_t offset, const uint64_t later[], size_t later_count, uint64_t distinction,
              struct losses *losses) {
        SCOPED(dropping_release)
        struct dropping dropping = { .has_remains = segment->pack && !looks_unfinished(segment->pack, offset) };

        name_files(&dropping, &segment->survey, offset);
        int r = segment->pack ? 0 : examine_segment(disk, segment->number, &dropping);
        for (size_t i = 0; r >= 0 && i < later_count; i++)
                r = examine_segment(disk, later[i], &dropping);

        bool keep = dropping.has_calls || dropping.has_remains;
        if (r >= 0 && keep)
                r = keep_tail(disk, segment, offset);
        for (size_t i = later_count; r >= 0 && i > 0; i--)
                r = drop_segment(disk, later[i - 1], keep, distinction);
        if (r >= 0 && !segment->pack)
                r = drop_segment(disk, segment->number, keep, distinction);
        if (r >= 0)
                r = disk_sync_folder(disk, JOURNAL_FOLDER);
        if (r < 0)
                return r;

        log_info("dropped the torn end of the journal");
        if (keep && dropping.named.list.count == 0)
                ARRAY_APPEND(&losses->list, (struct loss){ evidence->same_boot ? LOSS_OF_CALLS : LOSS_BY_TEAR });
        losses_move(&dropping.named, losses);
        if (!segment->pack)
                return 0;

        survey_cut(&segment->survey, offset);
        r = pack_truncate(segment->pack, offset);
        return r < 0 ? r : pack_sync(segment->pack);
}
