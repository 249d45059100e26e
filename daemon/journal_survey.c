#include "daemon/journal_survey.h"

#include <errno.h>

#include "common/pack_chunks.h"

void survey_cut(struct survey *survey, uint32_t offset) {
        while (survey->entries.count > 0 && survey->entries.items[survey->entries.count - 1].offset >= offset) {
                const struct surveyed_entry *last = &survey->entries.items[--survey->entries.count];

                survey->ended &= last->entry.type != ENTRY_END;
                payload_unref(last->body);
        }
}

void survey_release(struct survey *survey) {
        survey_cut(survey, 0);
        free(survey->entries.items);
        free(survey->damage.items);
        *survey = (struct survey){ 0 };
}

static bool changes_are_valid(struct bytes changes) {
        struct reader reader = reader_of(changes);

        while (reader_more(&reader))
                (void) read_change(&reader);
        return !reader.failed;
}

static int add_record(void *context, const struct pack_record *record) {
        struct survey *survey = context;
        struct surveyed_entry found = { .offset = record->offset, .end = record->end, .checksum = record->checksum };

        if (!record->damaged && record->type != PACK_JOURNAL) {
                survey->has_chunks |= record->type != PACK_DATA;
                return 0;
        }
        if (survey->ended)
                return 0;

        CLEANUP(payload_unref) struct payload *body = payload_copy(record->body);
        int r = record->damaged ? -EBADMSG : journal_entry_decode(payload_bytes(body), &found.entry);
        if (r == -EBADMSG ||
            (r >= 0 && found.entry.type == ENTRY_UNDERLAY && !changes_are_valid(found.entry.changes))) {
                ARRAY_APPEND(&survey->damage, (struct stretch){ record->offset, record->end });
                return 0;
        }
        if (r < 0)
                return r;

        found.body = TAKE(body);
        survey->ended = found.entry.type == ENTRY_END;
        ARRAY_APPEND(&survey->entries, found);
        return 0;
}

int survey_add(struct survey *survey, struct pack *pack, uint32_t from, uint32_t to, bool with_data) {
        unsigned wanted = PACK_TYPE_BIT(PACK_JOURNAL) | (with_data ? PACK_TYPE_BIT(PACK_DATA) | PACK_CHUNK_TYPES : 0);

        return pack_scan(pack, from, to, wanted, add_record, survey);
}

void entry_group_release(struct entry_group *group) {
        ARRAY_FOREACH (call, &group->calls)
                writer_release(&call->stand_in);
        free(group->calls.items);
        *group = (struct entry_group){ 0 };
}

static void fill_call(struct entry_group *group, uint32_t number, struct bytes changes, uint64_t checksum) {
        if (number >= group->calls.count || group->calls.items[number].found || !changes_are_valid(changes))
                return;
        group->calls.items[number] = (struct listed_call){ changes, true, checksum };
        group->lost--;
}

static void take_entry(struct entry_group *group, const struct surveyed_entry *surveyed) {
        const struct journal_entry *entry = &surveyed->entry;

        for (; group->calls.count < entry->calls + (entry->type == ENTRY_CHANGES); group->lost++)
                ARRAY_APPEND(&group->calls, (struct listed_call){ 0 });
        if (entry->type == ENTRY_CHANGES)
                fill_call(group, entry->calls, entry->changes, surveyed->checksum);
        if (entry->type != ENTRY_SEAL)
                return;

        group->seal = &entry->seal;
        struct reader reader = reader_of(entry->seal.copies);
        for (uint32_t number = entry->seal.first_copy; group->lost > 0 && reader_more(&reader); number++) {
                struct bytes changes = read_bytes(&reader, TRANSACTION_SIZE_MAX);
                if (!reader.failed)
                        fill_call(group, number, changes, 0);
        }
}

bool survey_next_group(const struct survey *survey, struct entry_group *group) {
        size_t next = group->entries ? (size_t) (group->entries - survey->entries.items) + group->count : 0;

        entry_group_release(group);
        if (next == survey->entries.count)
                return false;

        group->entries = &survey->entries.items[next];
        group->sequence = group->entries->entry.sequence;
        group->predecessor = group->entries->entry.predecessor;
        while (next + group->count < survey->entries.count &&
               group->entries[group->count].entry.sequence == group->sequence)
                take_entry(group, &group->entries[group->count++]);
        return true;
}

struct payload *entry_group_join(const struct entry_group *group) {
        struct writer joined = { 0 };

        ARRAY_FOREACH (call, &group->calls)
                write_raw(&joined, call->changes.data, call->changes.size);
        return writer_finish(&joined);
}
