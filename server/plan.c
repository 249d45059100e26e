#include "server/plan.h"

bool subject_is_written(const struct subject *subject) {
        const struct inode *after = &subject->inode.after;

        return !subject->inode.created && S_ISREG(after->mode) && version_equal(after->data_version, VERSION_SELF);
}

bool subject_is_deleted(const struct subject *subject) {
        return subject->removals > 0 && subject->additions == 0 && subject->inode.after.links == 0;
}

/* Changes of one kind lie back to back. */
static void extend(struct bytes *run, struct bytes encoded) {
        if (run->size == 0)
                run->data = encoded.data;
        run->size += encoded.size;
}

static bool extent_fits(const struct subject *subject, const struct extent *extent) {
        if (!S_ISREG(subject->inode.after.mode) || !(subject->inode.created || subject_is_written(subject)))
                return false;
        return extent->source == EXTENT_HOLE ||
               (extent->source != EXTENT_JOURNAL && extent_end(extent) <= subject->inode.after.size);
}

static bool add_detail(struct subject *subject, const struct change *change, struct bytes encoded) {
        const struct inode *after = &subject->inode.after;

        switch (change->kind) {
        case CHANGE_TARGET:
                if (!subject->inode.created || !S_ISLNK(after->mode) || subject->target.size > 0)
                        return false;
                subject->target = change->target;
                return true;
        case CHANGE_XATTR:
                extend(&subject->xattrs, encoded);
                return true;
        case CHANGE_ENTRY:
                return S_ISDIR(after->mode);
        case CHANGE_EXTENT:
                extend(&subject->extents, encoded);
                return extent_fits(subject, &change->extent);
        default:
                return false;
        }
}

/* Entries name subjects that come later, so they wait here until all are known. */
struct entry_list {
        ARRAY(struct change) changes;
};

static bool read_subjects(struct bytes changes, struct plan *plan, struct entry_list *entries) {
        struct reader rest = reader_of(changes);
        struct subject *subject = NULL;
        enum change_kind last_kind = CHANGE_INODE;

        while (reader_more(&rest)) {
                struct bytes before = rest.rest;
                struct change change = read_change(&rest);

                if (rest.failed)
                        return false;

                if (change.kind == CHANGE_INODE) {
                        if (subject && subject->id.value >= change.object.value)
                                return false;
                        ARRAY_APPEND(&plan->subjects, (struct subject){ change.object, change.inode });
                        subject = &plan->subjects.items[plan->subjects.count - 1];
                } else if (!subject || !object_equal(subject->id, change.object) || change.kind < last_kind ||
                           !add_detail(subject, &change, bytes_of(before.data, before.size - rest.rest.size))) {
                        return false;
                }

                if (change.kind == CHANGE_ENTRY && !object_equal(change.entry.before, change.entry.after))
                        ARRAY_APPEND(&entries->changes, change);
                last_kind = change.kind;
        }
        return true;
}

static int compare_with_subject(const void *id, const void *subject) {
        uint64_t a = ((const struct object_id *) id)->value, b = ((const struct subject *) subject)->id.value;

        return (a > b) - (a < b);
}

struct subject *plan_find(const struct plan *plan, struct object_id id) {
        if (plan->subjects.count == 0)
                return NULL;
        return bsearch(&id, plan->subjects.items, plan->subjects.count, sizeof(struct subject), compare_with_subject);
}

static bool find_child(const struct plan *plan, struct object_id folder, struct object_id id, struct subject **ret) {
        *ret = plan_find(plan, id);
        return object_is_none(id) || (*ret && !object_equal(id, OBJECT_ROOT) && !object_equal(id, folder));
}

static bool add_name(struct plan *plan, const struct change *change) {
        struct name_change name = { plan_find(plan, change->object), change->entry.name };

        if (!name.folder || !find_child(plan, change->object, change->entry.before, &name.before) ||
            !find_child(plan, change->object, change->entry.after, &name.after))
                return false;

        if (name.folder->name_count++ == 0)
                name.folder->first_name = plan->names.count;
        if (name.before)
                name.before->removals++;
        if (name.after)
                name.after->additions++;
        ARRAY_APPEND(&plan->names, name);
        return true;
}

static bool subject_is_sound(const struct subject *subject, struct version transaction) {
        const struct inode *before = &subject->inode.before, *after = &subject->inode.after;

        if (S_ISDIR(after->mode) && subject->additions > subject->removals + subject->inode.created)
                return false;
        if (subject->inode.created)
                return subject->additions > 0 && subject->removals == 0 &&
                       (!S_ISLNK(after->mode) || subject->target.size == after->size);
        return !version_equal(before->data_version, transaction) &&
               (before->size == after->size || subject_is_written(subject));
}

bool plan_read(const struct transaction *transaction, struct plan *ret) {
        struct entry_list entries = { 0 };
        bool sound = read_subjects(transaction->changes, ret, &entries);

        ret->salvaged = transaction->salvaged;
        ARRAY_FOREACH (change, &entries.changes)
                sound = sound && add_name(ret, change);
        ARRAY_FOREACH (subject, &ret->subjects)
                sound = sound && subject_is_sound(subject, transaction->id);

        free(entries.changes.items);
        return sound;
}

void plan_release(struct plan *plan) {
        free(plan->subjects.items);
        free(plan->names.items);
}

static bool change_adds(const struct change *change) {
        switch (change->kind) {
        case CHANGE_INODE:
                return change->inode.created;
        case CHANGE_XATTR:
                return !change->xattr.removed;
        case CHANGE_ENTRY:
                return !object_is_none(change->entry.after) && !object_equal(change->entry.before, change->entry.after);
        case CHANGE_EXTENT:
                return change->extent.source != EXTENT_HOLE;
        default:
                return true;
        }
}

static bool change_deletes(const struct change *change) {
        if (change->kind == CHANGE_INODE)
                return change->inode.after.size < change->inode.before.size;
        return change->kind == CHANGE_ENTRY && !object_equal(change->entry.before, change->entry.after);
}

bool transaction_only_deletes(const struct transaction *transaction) {
        bool deletes = transaction->changes.size == 0;

        for (struct reader rest = reader_of(transaction->changes); reader_more(&rest);) {
                struct change change = read_change(&rest);

                if (rest.failed || change_adds(&change))
                        return false;
                deletes = deletes || change_deletes(&change);
        }
        return deletes;
}
