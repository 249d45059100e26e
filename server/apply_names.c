#include "server/apply_names.h"

#include "server/equal_content.h"
#include "server/forwards.h"
#include "server/placement.h"
#include "server/tree.h"

/* Whether the object holds nothing that the client has not seen. */
static bool client_has_seen(const struct subject *subject) {
        return !S_ISREG(subject->object->inode.mode) ||
               version_equal(subject->object->inode.data_version, subject->version);
}

static struct place place_named(struct draft *draft, const struct name_change *change) {
        return place_of(placement_follow(draft, change->folder->object)->id, change->name);
}

/* Whether it is a save by rename, or has the same effect. */
static bool is_replacement(const struct name_change *change) {
        return change->before && change->after && subject_is_deleted(change->before) &&
               !is_folder(change->before->object) && !is_folder(change->after->object);
}

static void remove_at(struct draft *draft, struct name_change *change, const struct place *place) {
        struct draft_object *object = change->before->object;

        if (tree_lookup(draft, place) != object)
                return;
        tree_unlink(draft, object, place);
        object->replaced = is_replacement(change);
        change->removed = true;
        change->vacated = *place;
}

/* The name is not where the client thinks. It may only be elsewhere for a reason that is no reason to keep it. */
static void remove_elsewhere(struct draft *draft, struct name_change *change) {
        struct subject *subject = change->before;
        struct place named = place_named(draft, change), actual;

        if (forwards_get_name(&draft->rows, &draft->keys, subject->object->id, &named, &actual))
                remove_at(draft, change, &actual);

        /* A copy is the client's own under any name; and a save follows a rename, as an edit in place does. */
        if (!change->removed && subject->object->names == 1 &&
            (subject->copied || (is_replacement(change) && client_has_seen(subject) && tree_is_free(draft, &named)))) {
                actual = tree_name_of(draft, subject->object);
                remove_at(draft, change, &actual);
        }

        change->followed = change->removed;
        if (!change->removed)
                subject->missed = change;
}

static bool is_backup_name(struct bytes name, struct bytes original) {
        return name.size == original.size + 1 && name.data[original.size] == '~' &&
               bytes_equal(bytes_of(name.data, original.size), original);
}

static void find_backups(struct plan *plan) {
        ARRAY_FOREACH (change, &plan->names)
                if (change->before)
                        change->before->left = change;

        ARRAY_FOREACH (change, &plan->names) {
                struct subject *file = change->after;

                if (file && file->removals == 1 && file->additions == 1 && !subject_is_written(file))
                        file->backed_up =
                                file->left->folder == change->folder && is_backup_name(change->name, file->left->name);
        }
}

/* Another machine's edit must not follow a file into its backup, which the editor will delete or overwrite. */
static bool is_stale_backup(const struct subject *subject) {
        return subject->backed_up && !client_has_seen(subject);
}

/* The names of a file that has just been copied stay with the original. */
static bool is_due_for_removal(const struct name_change *change) {
        return change->before && !change->before->original && !is_stale_backup(change->before) && !change->removed;
}

static void remove_names(struct draft *draft, struct plan *plan) {
        ARRAY_FOREACH (change, &plan->names)
                if (is_due_for_removal(change)) {
                        struct place named = place_named(draft, change);
                        remove_at(draft, change, &named);
                }

        ARRAY_FOREACH (change, &plan->names)
                if (is_due_for_removal(change))
                        remove_elsewhere(draft, change);
}

static bool is_being_deleted(const struct draft_object *object) {
        return object->lost_name && object->names == 0 && object->awaited == 0;
}

static void keep(struct draft *draft, struct draft_object *object) {
        struct place given = placement_restore(draft, object);

        /* What was to replace it will find the name taken, and that is the conflict, unless the two are equal. */
        if (!object->replaced)
                conflicts_record(draft, CONFLICT_DELETE, object, &given, NULL);
}

/* Files come first, since they bring their folders back, which then need no report of their own. */
static void undo_stale_deletions(struct draft *draft, struct plan *plan) {
        ARRAY_FOREACH (subject, &plan->subjects)
                if (!is_folder(subject->object) && is_being_deleted(subject->object) && subject->removals > 0 &&
                    (!client_has_seen(subject) || !subject_is_deleted(subject)))
                        keep(draft, subject->object);

        ARRAY_FOREACH (subject, &plan->subjects)
                if (is_folder(subject->object) && is_being_deleted(subject->object) &&
                    !tree_is_empty(draft, subject->object))
                        keep(draft, subject->object);
}

/* A file that is about to get its only name gives way to an equal one that has that name. */
static bool merge_file(struct draft *draft, struct subject *subject, const struct place *place) {
        struct draft_object *object = subject->object;

        if (is_folder(object) || object->names > 0 || subject->additions > 1 || object->awaited > 1 ||
            !client_has_seen(subject))
                return false;

        struct draft_object *other = tree_lookup(draft, place);
        if (!other || !objects_are_equal(draft, object, other))
                return false;

        object->last_name = *place;
        object->changed = true;
        subject->object = other;
        subject->version = other->inode.data_version;
        return true;
}

static struct place put_subject(struct draft *draft, struct subject *subject, const struct place *wanted,
                                enum conflict_kind kind) {
        if (!is_folder(subject->object) && tree_is_free(draft, wanted))
                tree_link(draft, subject->object, wanted);
        else if (!merge_file(draft, subject, wanted))
                return placement_put(draft, subject->object, wanted, kind);
        return *wanted;
}

/* The object stays at actual, where the client's later changes will find it, and what it would have replaced stays too.
 */
static void drop_move(struct draft *draft, const struct name_change *change, const struct place *actual,
                      enum conflict_kind kind) {
        struct draft_object *object = placement_follow(draft, change->after->object);
        struct place named = place_named(draft, change);

        forwards_put_name(&draft->rows, &draft->keys, object->id, &named, actual);
        conflicts_record(draft, kind, object, actual, NULL);
        if (change->removed && is_being_deleted(change->before->object) &&
            placement_follow(draft, change->before->object)->names == 0)
                placement_restore(draft, change->before->object);
}

/* Whether another machine has moved the object, so that one more name would be one too many. */
static bool has_moved_elsewhere(const struct subject *subject) {
        const struct draft_object *object = subject->object;

        return object->names > 0 &&
               (is_folder(object) || (subject->missed && object->names >= subject->inode.after.links));
}

/* The client renames a file that another machine has saved by rename: what it means is the file that is there now. */
static bool move_successor(struct draft *draft, struct subject *subject, const struct place *wanted) {
        struct draft_object *object = subject->object;

        if (!subject->missed || subject->missed->after || subject->backed_up || subject_is_written(subject) ||
            is_folder(object) || object->names > 0 || !object->was_deleted || !tree_is_free(draft, wanted))
                return false;

        struct place source = place_named(draft, subject->missed), last = draft_last_name(draft, object);
        struct draft_object *successor = tree_lookup(draft, &source);
        if (!object->replaced || !place_equal(&source, &last) || !successor || is_folder(successor))
                return false;

        tree_unlink(draft, successor, &source);
        tree_link(draft, successor, wanted);
        object->last_name = *wanted;
        return true;
}

/* Whether it takes the place of something that had gone elsewhere, since that is where the client's name really is. */
static bool inherits_place(struct draft *draft, const struct name_change *change, const struct place *named) {
        return change->followed && (is_replacement(change) || !tree_is_free(draft, named)) &&
               tree_is_free(draft, &change->vacated);
}

static void give_name(struct draft *draft, const struct name_change *change) {
        struct subject *subject = change->after;
        struct place named = place_named(draft, change);
        bool inherits = inherits_place(draft, change, &named);
        const struct place *meant = inherits ? &change->vacated : &named;
        const struct draft_object *folder = draft_get(draft, meant->folder);
        bool revives_folder = folder->names == 0 && folder->awaited == 0;
        struct place wanted = placement_make_way(draft, meant);

        if (is_folder(subject->object) && !subject->object->is_new &&
            tree_is_within(draft, wanted.folder, subject->object)) {
                struct place actual = placement_restore(draft, subject->object);
                drop_move(draft, change, &actual, CONFLICT_CYCLE);
                return;
        }
        if (move_successor(draft, subject, &wanted))
                return;

        bool revives = subject->object->was_deleted && subject->object->names == 0;
        bool is_edit = subject->original || (change->before && !is_folder(change->before->object));
        struct place given = put_subject(draft, subject, &wanted, is_edit ? CONFLICT_EDIT : CONFLICT_NAME);

        if (inherits)
                forwards_put_name(&draft->rows, &draft->keys, placement_follow(draft, subject->object)->id, &named,
                                  &given);
        if (!place_equal(&given, &wanted) || subject->object->names == 0)
                return;
        if (subject->original) {
                struct place original = tree_name_of(draft, subject->original);
                conflicts_record(draft, CONFLICT_EDIT, subject->object, &original, &given);
        } else if (revives || revives_folder) {
                conflicts_record(draft, CONFLICT_DELETE, subject->object, &given, NULL);
        }
}

static void add_name(struct draft *draft, const struct name_change *change) {
        struct subject *subject = change->after;
        struct draft_object *awaited = subject->object;
        struct place named = place_named(draft, change);

        /* A folder that this very transaction has merged away has its name. */
        if ((!awaited->is_new && placement_follow(draft, awaited) != awaited) || is_stale_backup(subject)) {
                awaited->awaited--;
                return;
        }

        if (awaited->names > 0 && tree_lookup(draft, &named) == awaited) {
                /* Both machines have done the same. */
        } else if (has_moved_elsewhere(subject) || awaited->names >= LINK_COUNT_MAX) {
                struct place actual = tree_name_of(draft, awaited);
                drop_move(draft, change, &actual, has_moved_elsewhere(subject) ? CONFLICT_RENAME : CONFLICT_DROPPED);
        } else {
                give_name(draft, change);
        }
        awaited->awaited--;
}

/* From the top down: a new folder is filled only once it is known whether it merges into another. */
static void add_names(struct draft *draft, struct plan *plan) {
        ARRAY(struct subject *) folders = { 0 };

        ARRAY_FOREACH (subject, &plan->subjects)
                if (!subject->inode.created && subject->name_count > 0)
                        ARRAY_APPEND(&folders, subject);

        for (size_t next = 0; next < folders.count; next++) {
                const struct subject *folder = folders.items[next];

                for (size_t i = 0; i < folder->name_count && draft->rows.error == 0; i++) {
                        const struct name_change *change = &plan->names.items[folder->first_name + i];

                        if (!change->after)
                                continue;
                        add_name(draft, change);
                        if (change->after->inode.created && change->after->name_count > 0)
                                ARRAY_APPEND(&folders, change->after);
                }
        }
        free(folders.items);
}

/* Names a conflict copy, or a file that was edited here and deleted there. */
static void save_edit(struct draft *draft, struct subject *subject) {
        struct draft_object *object = subject->object;
        struct place last = tree_name_of(draft, subject->original ? subject->original : object);

        if (subject_is_deleted(subject)) {
                object->last_name = last;
                return;
        }

        struct place wanted = placement_make_way(draft, &last);
        struct place given = put_subject(draft, subject, &wanted, CONFLICT_EDIT);
        if (object->names > 0 && place_equal(&given, &wanted))
                conflicts_record(draft, CONFLICT_DELETE, object, &given, NULL);
}

void apply_names(struct draft *draft, struct plan *plan) {
        ARRAY_FOREACH (subject, &plan->subjects) {
                subject->object->awaited += subject->additions;
                subject->object->timed |= subject->name_count > 0;
        }

        find_backups(plan);
        remove_names(draft, plan);
        undo_stale_deletions(draft, plan);
        add_names(draft, plan);

        /* What is still awaited lies in new folders that name only each other. */
        for (const struct draft_object *object = draft->objects; object; object = object->hh.next)
                if (!draft_require(draft, object->awaited == 0))
                        return;

        ARRAY_FOREACH (subject, &plan->subjects) {
                if (subject_is_written(subject) && subject->object->names == 0)
                        save_edit(draft, subject);
                subject->object = placement_follow(draft, subject->object);
        }
}
