#include "server/apply.h"

#include <errno.h>

#include "server/apply_content.h"
#include "server/apply_names.h"
#include "server/forwards.h"
#include "server/placement.h"

void applied_release(struct applied *applied) {
        writer_release(&applied->forwards);
        writer_release(&applied->missing);
}

static struct row_key applied_key(const struct rows *rows, struct version transaction) {
        struct row_key key = rows_key(rows, TABLE_APPLIED);

        row_key_add(&key, &transaction, sizeof(transaction));
        return key;
}

static bool recall_outcome(struct rows *rows, struct version transaction, struct applied *ret) {
        struct row_key key = applied_key(rows, transaction);
        struct reader value;

        if (!rows_get(rows, &key, &value))
                return false;

        ret->commit = read_u64(&value);
        while (reader_more(&value)) {
                struct forward forward = read_forward(&value);
                write_forward(&ret->forwards, &forward);
        }
        return rows_decoded(rows, &value);
}

static void remember_outcome(struct rows *rows, struct version transaction, const struct applied *applied) {
        struct row_key key = applied_key(rows, transaction);
        struct writer *value = rows_value(rows);

        write_u64(value, applied->commit);
        write_raw(value, applied->forwards.data, applied->forwards.size);
        rows_put_value(rows, &key);
}

static bool may_follow(struct rows *rows, struct version predecessor) {
        struct row_key key = applied_key(rows, predecessor);
        struct reader value;

        return version_equal(predecessor, VERSION_NONE) || rows_get(rows, &key, &value);
}

static void find_object(struct draft *draft, struct subject *subject) {
        struct draft_object *object = draft_find(draft, subject->id);

        if (!draft_require(draft, object != NULL) || !object)
                return;

        subject->version = subject->inode.before.data_version;
        bool is_current = object->names > 0 && version_equal(object->inode.data_version, subject->version);
        if (!is_current && forwards_get(&draft->rows, subject->id, subject->version, &subject->route)) {
                object = draft_get(draft, subject->route.to);
                subject->version = subject->route.data_version;
                subject->copied = subject->route.kind == FORWARD_COPIED;
        }

        subject->object = placement_follow(draft, object);
        draft_require(draft, (subject->object->inode.mode & S_IFMT) == (subject->inode.after.mode & S_IFMT));
}

static void create_objects(struct draft *draft, struct plan *plan) {
        ARRAY_FOREACH (subject, &plan->subjects)
                if (subject->inode.created && !draft_find(draft, subject->id))
                        subject->object = draft_create(draft, subject->id, &subject->inode.after);

        /* A home that was copied or restored may use an id again. */
        ARRAY_FOREACH (subject, &plan->subjects) {
                if (!subject->inode.created)
                        continue;
                subject->version = draft->transaction;
                subject->copied = !subject->object;
                if (subject->copied)
                        subject->object = draft_create(draft, draft_unused_id(draft), &subject->inode.after);
        }
}

/* The data version that the client takes the subject to have from now on. */
static struct version expected_version(const struct draft *draft, const struct subject *subject) {
        if (subject->inode.created || version_equal(subject->inode.after.data_version, VERSION_SELF))
                return draft->transaction;
        return subject->inode.before.data_version;
}

/* Says that the content which the client knows as this version of from is now the subject's. False if that is no news.
 */
static bool store_forward(struct draft *draft, const struct subject *subject, struct object_id from,
                          struct version version, struct forward *ret) {
        const struct draft_object *object = subject->object;
        bool is_itself = object_equal(object->id, from);

        if (is_itself && (!S_ISREG(object->inode.mode) || version_equal(subject->version, version)))
                return false;

        *ret = (struct forward){ subject->copied && !is_itself ? FORWARD_COPIED : FORWARD_MERGED, from, object->id,
                                 subject->version };
        forwards_put(&draft->rows, version, ret);
        return true;
}

/* The client may have heard of the route by now, and then names the object to which that led. */
static void extend_route(struct draft *draft, const struct plan *plan, const struct subject *subject) {
        const struct forward *route = &subject->route;
        struct version version = subject_is_written(subject) ? draft->transaction : route->data_version;
        const struct subject *owner = plan_find(plan, route->to);
        struct forward forward;

        /* A version that the object has, or that is written under its own id, keeps its own meaning. */
        if (subject_is_written(subject) && ((owner && subject_is_written(owner)) ||
                                            version_equal(draft_get(draft, route->to)->inode.data_version, version)))
                return;
        store_forward(draft, subject, route->to, version, &forward);
}

static void forward_subject(struct draft *draft, const struct plan *plan, const struct subject *subject,
                            struct writer *forwards) {
        struct forward forward;

        if (store_forward(draft, subject, subject->id, expected_version(draft, subject), &forward))
                write_forward(forwards, &forward);
        if (subject->route.kind != 0)
                extend_route(draft, plan, subject);
}

/* Each step needs the one before it to have gone well. */
static void apply_plan(struct draft *draft, struct plan *plan, struct applied *ret) {
        ARRAY_FOREACH (subject, &plan->subjects)
                if (!subject->inode.created)
                        find_object(draft, subject);
        if (draft->rows.error < 0)
                return;

        create_objects(draft, plan);
        ARRAY_FOREACH (subject, &plan->subjects)
                apply_content(draft, plan, subject);
        if (draft->rows.error < 0)
                return;

        apply_names(draft, plan);
        if (draft->rows.error < 0)
                return;

        ARRAY_FOREACH (subject, &plan->subjects) {
                apply_attributes(draft, subject);
                forward_subject(draft, plan, subject, &ret->forwards);
        }
        draft_finish(draft);
        ret->commit = draft_commit_number(draft);
}

static enum verdict apply_in_draft(struct draft *draft, const struct transaction *transaction, struct applied *ret) {
        SCOPED(plan_release) struct plan plan = { 0 };

        if (recall_outcome(&draft->rows, transaction->id, ret))
                return VERDICT_OK;
        if (!may_follow(&draft->rows, transaction->predecessor))
                return VERDICT_OUT_OF_ORDER;
        if (!plan_read(transaction, &plan))
                return VERDICT_INVALID;

        find_missing_chunks(draft, &plan, &ret->missing);
        if (ret->missing.size > 0)
                return VERDICT_MISSING_CHUNKS;

        ret->commit = draft->state.head.commit;
        if (plan.subjects.count > 0)
                apply_plan(draft, &plan, ret);
        remember_outcome(&draft->rows, transaction->id, ret);
        return VERDICT_OK;
}

void apply_transaction(struct rows *rows, const struct commit_setting *setting, const struct transaction *transaction,
                       struct applied *ret) {
        SCOPED(draft_release) struct draft draft;

        ret->forwards.size = ret->missing.size = 0;
        draft_init(&draft, rows, setting, transaction->id);
        ret->verdict = apply_in_draft(&draft, transaction, ret);

        /* A row that does not decode stops the transactions that meet it, and not the others of their group. */
        if (draft.invalid)
                ret->verdict = VERDICT_INVALID;
        else if (draft.rows.error == -EUCLEAN)
                ret->verdict = VERDICT_DAMAGED;
        else
                rows_fail(rows, draft.rows.error);

        if (ret->verdict == VERDICT_OK && rows->error == 0)
                rows_fail(rows, kv_buffer_apply(draft.buffer, rows->kv));
        if (ret->verdict != VERDICT_OK)
                ret->commit = ret->forwards.size = 0;
        if (ret->verdict != VERDICT_MISSING_CHUNKS)
                ret->missing.size = 0;
}
