#include "server/apply.h"

#include <errno.h>

#include "server/apply_content.h"
#include "server/apply_names.h"
#include "server/bases.h"
#include "server/device_cursors.h"
#include "server/forwards.h"
#include "server/git_refs.h"
#include "server/origins.h"
#include "server/outcomes.h"
#include "server/placement.h"
#include "server/reinstate.h"
#include "server/salvage.h"

void applied_release(struct applied *applied) {
        writer_release(&applied->forwards);
        writer_release(&applied->missing);
        writer_release(&applied->objects);
}

/* False if the volume lacks any. */
static bool find_objects(struct draft *draft, struct plan *plan) {
        ARRAY_FOREACH (subject, &plan->subjects) {
                if (subject->inode.created)
                        continue;

                struct base base = base_find(draft, subject->id, subject->inode.before.data_version);
                if (!base.object)
                        return false;
                subject->object = placement_follow(draft, base.object);
                subject->version = base.version;
                subject->route = base.route;
                subject->copied = base.route.kind == FORWARD_COPIED;
                draft_require(draft, (subject->object->inode.mode & S_IFMT) == (subject->inode.after.mode & S_IFMT));
        }
        return true;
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
static void apply_plan(struct draft *draft, struct plan *plan, uint64_t seen, struct applied *ret) {
        create_objects(draft, plan);
        ARRAY_FOREACH (subject, &plan->subjects) {
                apply_content(draft, plan, subject);
                if (subject->lacks_base)
                        write_object_id(&ret->objects, subject->id);
        }
        if (draft->rows.error < 0 || ret->objects.size > 0)
                return;

        apply_names(draft, plan);
        if (draft->rows.error < 0)
                return;

        ARRAY_FOREACH (subject, &plan->subjects) {
                apply_attributes(draft, subject);
                forward_subject(draft, plan, subject, &ret->forwards);
        }
        git_refs_preserve(draft, plan, seen);
}

static enum verdict apply_edits(struct draft *draft, const struct transaction *transaction, struct applied *ret) {
        SCOPED(writer_release) struct writer mended = { 0 };
        SCOPED(plan_release) struct plan plan = { 0 };
        struct transaction sound = *transaction;

        if (!transaction->salvaged && !plan_read(transaction, &plan))
                return VERDICT_INVALID;

        if (transaction->salvaged || !find_objects(draft, &plan)) {
                salvage_transaction(draft, transaction, &mended, &ret->objects);
                if (ret->objects.size > 0)
                        return VERDICT_MISSING_BASE;

                sound.changes = writer_bytes(&mended);
                plan_release(&plan);
                plan = (struct plan){ 0 };
                draft_require(draft, plan_read(&sound, &plan) && find_objects(draft, &plan));
        }

        find_missing_chunks(draft, sound.changes, &ret->missing);
        if (ret->missing.size > 0)
                return VERDICT_MISSING_CHUNKS;
        if (draft->rows.error == 0)
                apply_plan(draft, &plan, transaction->seen, ret);

        ret->forked = !outcomes_extend_stream(&draft->rows, transaction);
        return ret->objects.size > 0 ? VERDICT_MISSING_BASE : VERDICT_OK;
}

static enum verdict apply_relics(struct draft *draft, const struct transaction *transaction, struct applied *ret) {
        struct reinstatement reinstatement = { draft, device_cursors_fork(&draft->rows, &draft->setting.key),
                                               transaction->seen };
        bool reinstates = transaction->purpose == TRANSACTION_REINSTATES;

        find_missing_chunks(draft, transaction->changes, &ret->missing);
        if (ret->missing.size > 0)
                return VERDICT_MISSING_CHUNKS;

        for (struct reader rest = reader_of(transaction->changes); reader_more(&rest);) {
                struct relic relic = read_relic(&rest, transaction->id);

                if (!draft_require(draft, !rest.failed))
                        return VERDICT_INVALID;
                if (reinstates)
                        reinstate_relic(&reinstatement, &relic);
                else
                        relic_supply(draft, &relic);
        }
        if (reinstates)
                origins_carry_over(draft);
        return VERDICT_OK;
}

static bool has_changes(const struct draft *draft) {
        for (const struct draft_object *object = draft->objects; object; object = object->hh.next)
                if (object->changed)
                        return true;
        return false;
}

static enum verdict apply_in_draft(struct draft *draft, const struct transaction *transaction, struct applied *ret) {
        if (outcomes_recall(&draft->rows, transaction->id, &ret->commit, &ret->forwards))
                return VERDICT_OK;
        if (!version_equal(transaction->predecessor, VERSION_NONE) &&
            outcomes_commit_of(&draft->rows, transaction->predecessor) == 0)
                return VERDICT_OUT_OF_ORDER;
        if (draft->setting.full && !transaction_only_deletes(transaction))
                return VERDICT_NO_SPACE;

        enum verdict verdict = transaction->purpose == TRANSACTION_EDITS ? apply_edits(draft, transaction, ret)
                                                                         : apply_relics(draft, transaction, ret);
        if (verdict != VERDICT_OK || draft->rows.error < 0)
                return verdict;

        ret->commit = draft->state.head.commit;
        if (has_changes(draft)) {
                draft_finish(draft);
                ret->commit = draft_commit_number(draft);
        }
        outcomes_remember(&draft->rows, transaction->id, ret->commit, writer_bytes(&ret->forwards));
        return VERDICT_OK;
}

void apply_transaction(struct rows *rows, const struct commit_setting *setting, const struct transaction *transaction,
                       struct applied *ret) {
        SCOPED(draft_release) struct draft draft;

        ret->forwards.size = ret->missing.size = ret->objects.size = 0;
        ret->forked = false;
        draft_init(&draft, rows, setting, transaction->id);
        draft.novel = transaction->novel && transaction->purpose == TRANSACTION_EDITS && !transaction->salvaged;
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
        if (ret->verdict != VERDICT_OK) {
                ret->commit = ret->forwards.size = 0;
                ret->forked = false;
        }
        if (ret->verdict != VERDICT_MISSING_BASE)
                ret->objects.size = 0;
        if (ret->verdict != VERDICT_MISSING_CHUNKS)
                ret->missing.size = 0;
}
