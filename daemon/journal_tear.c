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

static char *aside_path(uint64_t number, uint32_t offset, uint64_t distinction) {
        return string_format(DAMAGE_FOLDER "/journal-%" PRIx64 "-%" PRIu32 "-%016" PRIx64 ".bytes", number, offset,
                             distinction);
}

int segment_set_aside(struct disk *disk, uint64_t number, uint64_t distinction) {
        CLEANUP(free) char *path = aside_path(number, 0, distinction);

        if (disk_make_folder(disk, DAMAGE_FOLDER) >= 0 && disk_rename(disk, segment_path_of(number).text, path) >= 0)
                return 0;
        return disk_remove(disk, segment_path_of(number).text);
}

static int drop_segment(struct disk *disk, uint64_t number, struct dropping *dropping) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        SCOPED(survey_release) struct survey survey = { 0 };

        if (segment_open_pack(disk, number, &pack) >= 0 &&
            survey_add(&survey, pack, PACK_HEADER_SIZE, pack_size(pack), false) >= 0)
                name_files(dropping, &survey, 0);
        if (pack && dropping->has_calls)
                return segment_set_aside(disk, number, pack_salt(pack));
        return disk_remove(disk, segment_path_of(number).text);
}

static void keep_tail(struct disk *disk, const struct surveyed_segment *segment, uint32_t offset) {
        CLEANUP(payload_unref) struct payload *tail = loss_read_remains(segment->pack, offset, UINT32_MAX);
        CLEANUP(free) char *path = aside_path(segment->number, offset, pack_salt(segment->pack));

        if (tail && disk_make_folder(disk, DAMAGE_FOLDER) >= 0)
                (void) disk_save(disk, path, payload_bytes(tail));
}

/* The later segments go first, and the cut is made durable before anything new is written, so that a second power cut
 * cannot join what was apart. */
int tear_drop(struct disk *disk, const struct tear_evidence *evidence, struct surveyed_segment *segment,
              uint32_t offset, const uint64_t later[], size_t later_count, struct losses *losses) {
        SCOPED(dropping_release) struct dropping dropping = { 0 };
        int r = 0;

        name_files(&dropping, &segment->survey, offset);
        for (size_t i = later_count; r >= 0 && i > 0; i--)
                r = drop_segment(disk, later[i - 1], &dropping);
        if (r >= 0 && !segment->pack)
                r = drop_segment(disk, segment->number, &dropping);
        if (r >= 0 || r == -ENOENT)
                r = disk_sync_folder(disk, JOURNAL_FOLDER);
        if (r < 0)
                return r;

        log_info("dropped the torn end of the journal, which had not been synced");
        losses_move(&dropping.named, losses);
        if (!segment->pack)
                return 0;

        if (dropping.has_calls)
                keep_tail(disk, segment, offset);
        else if (evidence->same_boot && !looks_unfinished(segment->pack, offset))
                ARRAY_APPEND(&losses->list, (struct loss){ LOSS_OF_CALLS, .remains = loss_read_remains(
                                                                                  segment->pack, offset, UINT32_MAX) });
        survey_cut(&segment->survey, offset);
        r = pack_truncate(segment->pack, offset);
        return r < 0 ? r : pack_sync(segment->pack);
}
