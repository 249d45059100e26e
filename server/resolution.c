#include "server/resolution.h"

#include "server/conflicts.h"
#include "server/content_copy.h"
#include "server/object_paths.h"
#include "server/records.h"
#include "server/tree.h"

void resolution_list(struct rows *rows, struct investigation *investigation) {
        const struct bookmark *from = &investigation->inquiry.from;
        struct row_scan scan = conflicts_from(rows, from->cursor.commit, from->index);
        struct conflict conflict;
        struct path path, copy;

        while (conflicts_next(rows, &scan, &conflict)) {
                if (answer_is_full(investigation)) {
                        investigation->answer.more = true;
                        investigation->answer.next = (struct bookmark){ { conflict.commit }, conflict.index };
                        return;
                }

                struct place original = conflict_original(rows, &investigation->keys, &conflict);
                path_of_place(rows, &original, COMMIT_NEWEST, &path);
                copy.size = 0;
                if (conflict.has_copy)
                        path_of_place(rows, &conflict.copy, COMMIT_NEWEST, &copy);
                write_listed_conflict(&investigation->items,
                                      &(struct listed_conflict){ conflict.kind, path_bytes(&path), path_bytes(&copy),
                                                                 conflict.time, bytes_of_string(conflict.client) });
        }
}

/* The conflicts that a path means. */
struct dispute {
        ARRAY(struct conflict) conflicts;
        struct place original;
        size_t copies;
};

static void dispute_release(struct dispute *dispute) {
        free(dispute->conflicts.items);
}

/* A copy means its own conflict, and an original all that it has. */
static void find_dispute(struct draft *draft, const struct place *named, struct dispute *ret) {
        struct row_scan scan = conflicts_all(&draft->rows);
        struct conflict conflict;
        bool is_copy = false;

        while (!is_copy && conflicts_next(&draft->rows, &scan, &conflict)) {
                struct place original = conflict_original(&draft->rows, &draft->keys, &conflict);

                is_copy = conflict.has_copy && place_equal(&conflict.copy, named);
                if (is_copy)
                        ret->conflicts.count = ret->copies = 0;
                if (is_copy || place_equal(&original, named)) {
                        ARRAY_APPEND(&ret->conflicts, conflict);
                        ret->original = original;
                        ret->copies += conflict.has_copy;
                }
        }
}

static void delete_name(struct draft *draft, struct draft_object *object, const struct place *place) {
        tree_unlink(draft, object, place);
        object->inode.ctime = draft->setting.time;
}

/* From the inside, until the budget is spent. Gives whether the name is free. */
static bool delete_tree(struct draft *draft, const struct place *top, size_t *budget) {
        struct draft_object *object = tree_lookup(draft, top);
        struct place place = *top;
        struct record record;

        while (object && *budget > 0 && draft->rows.error == 0) {
                struct row_scan scan = records_of_kind(&draft->rows, object->id, RECORD_ENTRY, 0);

                if (records_next(&draft->rows, &scan, &record)) {
                        struct entry entry = record_entry(record.value);

                        place = place_of(object->id, entry.name);
                        object = draft_get(draft, entry.child);
                        continue;
                }

                delete_name(draft, object, &place);
                (*budget)--;
                if (place_equal(&place, top))
                        return true;
                object = draft_get(draft, place.folder);
                place = tree_name_of(draft, object);
        }
        return !object;
}

static bool lies_in(struct draft *draft, const struct place *inner, const struct place *outer) {
        const struct draft_object *folder = tree_lookup(draft, outer);

        return folder && is_folder(folder) && tree_is_within(draft, inner->folder, folder);
}

static enum finding check_choice(struct draft *draft, const struct dispute *dispute, enum keep keep) {
        if (dispute->conflicts.count == 0)
                return FINDING_NOTHING;
        if (keep == KEEP_BOTH)
                return FINDING_DONE;
        if (keep == KEEP_COPY && dispute->copies != 1)
                return dispute->copies == 0 ? FINDING_NO_COPY : FINDING_SEVERAL_COPIES;

        ARRAY_FOREACH (conflict, &dispute->conflicts) {
                if (!conflict->has_copy)
                        continue;
                if (keep == KEEP_ORIGINAL && !tree_lookup(draft, &dispute->original))
                        return FINDING_NO_ORIGINAL;
                if (place_equal(&dispute->original, &conflict->copy) ||
                    lies_in(draft, &dispute->original, &conflict->copy) ||
                    lies_in(draft, &conflict->copy, &dispute->original))
                        return FINDING_NESTED;
        }
        return FINDING_DONE;
}

static struct progress keep_copy(struct draft *draft, const struct place *original, const struct place *copy) {
        struct draft_object *kept = tree_lookup(draft, copy), *dropped = tree_lookup(draft, original);
        const struct draft_object *folder = draft_find(draft, original->folder);
        size_t budget = NAMES_PER_COMMIT;

        if (!kept || !folder || folder->names == 0)
                return (struct progress){ FINDING_NO_ORIGINAL };

        /* All of a file's hard links get the choice. */
        if (dropped && dropped != kept && dropped->names > 1 && S_ISREG(dropped->inode.mode) &&
            S_ISREG(kept->inode.mode)) {
                content_copy(draft, dropped, kept->id, &kept->inode);
                delete_name(draft, kept, copy);
                return (struct progress){ FINDING_DONE };
        }

        if (!delete_tree(draft, original, &budget))
                return (struct progress){ .more = true };
        if (!tree_is_free(draft, original))
                return (struct progress){ FINDING_IN_THE_WAY };
        tree_unlink(draft, kept, copy);
        tree_link(draft, kept, original);
        kept->inode.ctime = draft->setting.time;
        if (dropped && dropped != kept)
                dropped->replaced = !is_folder(dropped) && !is_folder(kept);
        return (struct progress){ FINDING_DONE };
}

struct progress resolution_apply(struct draft *draft, const struct investigation *investigation) {
        SCOPED(dispute_release) struct dispute dispute = { 0 };
        enum keep keep = investigation->inquiry.keep;
        size_t budget = NAMES_PER_COMMIT;
        struct place named;

        if (place_of_path(&draft->rows, &draft->keys, investigation->inquiry.path, &named))
                find_dispute(draft, &named, &dispute);

        struct progress progress = { check_choice(draft, &dispute, keep) };
        ARRAY_FOREACH (conflict, &dispute.conflicts) {
                if (progress.finding != FINDING_DONE || progress.more || !conflict->has_copy)
                        continue;
                if (keep == KEEP_COPY)
                        progress = keep_copy(draft, &dispute.original, &conflict->copy);
                else if (keep == KEEP_ORIGINAL)
                        progress.more = !delete_tree(draft, &conflict->copy, &budget);
        }
        if (progress.finding != FINDING_DONE || progress.more)
                return progress;

        ARRAY_FOREACH (conflict, &dispute.conflicts)
                conflicts_end(draft, conflict);
        progress.count = dispute.conflicts.count;
        return progress;
}
