#include "daemon/retirement.h"

struct pass {
        struct retirement *retirement;
        struct view *view;
        const struct journal_transaction *transaction;
        struct forwards *outcome;
        ARRAY(struct object_id) merged_folders, copied_files; /* to be announced once all is in place */
};

static void follow(struct overlay_inode *state, struct forwards *forwards, const struct forward *forward) {
        state->base = forward->to;
        state->base_version = forward->data_version;
        if (object_equal(forward->from, forward->to))
                return;

        /* The server finds the way by the version that this machine knows, so that must not follow the copy's. */
        state->own |= ASPECT_DATA;
        forwards_add(forwards, forward);
}

int retirement_restore_forwards(struct overlay *overlay, struct forwards *forwards, struct bytes encoded) {
        for (struct reader reader = reader_of(encoded); reader_more(&reader);) {
                struct forward forward = read_forward(&reader);
                struct overlay_inode state;

                int r = reader.failed ? 0 : overlay_get_inode(overlay, forward.from, &state);
                if (r > 0) {
                        follow(&state, forwards, &forward);
                        r = overlay_put_inode(overlay, forward.from, &state);
                }
                if (r < 0)
                        return r;
        }
        return 0;
}

/* What is left of an object now rests on what the transaction made of it. */
static int rebase_inode(void *context, const struct overlay_touch *touch) {
        struct pass *pass = context;
        struct view *view = pass->view;
        struct object_id id = touch->key.object;
        struct overlay_inode state;

        int r = overlay_get_inode(view->overlay, id, &state);
        if (r <= 0)
                return r;
        if (state.unlinked && state.sequence == pass->transaction->sequence) {
                forwards_remove(view->forwards, id);
                return orphans_adopt(pass->retirement->orphans, id, &state);
        }

        const struct forward *forward = forwards_find(pass->outcome, id);
        if (forward) {
                if (S_ISDIR(state.inode.mode) && !object_equal(state.base, forward->to))
                        ARRAY_APPEND(&pass->merged_folders, id);
                follow(&state, view->forwards, forward);
        } else if (touch->wrote_data) {
                forwards_remove(view->forwards, id);
                state.base = id;
                state.base_version = pass->transaction->id;
        }
        return overlay_put_inode(view->overlay, id, &state);
}

static bool entry_still_holds(struct view *view, const struct overlay_record *own, const struct entry *entry) {
        struct overlay_inode folder;
        struct record committed;

        if (overlay_get_inode(view->overlay, own->record.key.object, &folder) <= 0 || object_is_none(folder.base))
                return false;

        uint64_t position = own->record.key.position;
        int r = device_set_find_record(view->devices, &(struct record_key){ folder.base, RECORD_ENTRY, position },
                                       position, &committed);
        if (r <= 0)
                return r == 0 && own->removed;

        struct reader reader = reader_of(committed.value);
        return !own->removed &&
               object_equal(forwards_local_id(view->forwards, read_entry(&reader).child), entry->child);
}

static void notify_entry(struct pass *pass, const struct overlay_record *own) {
        struct nodes *nodes = pass->retirement->nodes;
        struct object_id folder = own->record.key.object;
        struct reader reader = reader_of(own->record.value);
        struct entry entry = read_entry(&reader);

        if (nodes_count(nodes, folder) > 0 && !entry_still_holds(pass->view, own, &entry))
                nodes_notify_entry(nodes, folder, entry.name);
}

static int retire_record(void *context, const struct overlay_touch *touch) {
        struct pass *pass = context;
        struct overlay_record own;

        int r = overlay_next_record(pass->view->overlay, &touch->key, touch->key.position, &own);
        if (r <= 0 || own.sequence != pass->transaction->sequence)
                return r;
        if (touch->key.kind == RECORD_ENTRY)
                notify_entry(pass, &own);
        return overlay_remove(pass->view->overlay, &touch->key);
}

static void notify_inode(struct pass *pass, struct object_id id, const struct overlay_inode *before,
                         const struct inode *after, bool after_known) {
        struct inode shown = after_known ? view_merge_inode(before, after) : before->inode;
        unsigned aspects = after_known ? inode_changed_aspects(&shown, after) : ASPECTS_ALL;

        if (aspects != 0 || shown.allocated != after->allocated || !timestamp_equal(shown.ctime, after->ctime) ||
            !object_equal(id, before->base))
                nodes_notify(pass->retirement->nodes, id, (aspects & ASPECT_DATA) && !S_ISDIR(shown.mode));
}

/* Later transactions touch the object, but none changes its data: that follows the committed inode again. */
static int release_data(struct pass *pass, struct object_id id, struct overlay_inode *state) {
        struct inode committed;

        if (!(state->own & ASPECT_DATA) || state->data_sequence > pass->transaction->sequence || state->unlinked ||
            !object_equal(state->base, id))
                return 0;

        int r = view_committed_inode(pass->view, id, &committed);
        if (S_ISREG(state->inode.mode) && (r < 0 || !version_equal(committed.data_version, state->inode.data_version)))
                nodes_notify(pass->retirement->nodes, id, true);
        else if (r >= 0 && committed.allocated != state->inode.allocated)
                nodes_notify(pass->retirement->nodes, id, false);
        state->own &= ~ASPECT_DATA;
        return overlay_put_inode(pass->view->overlay, id, state);
}

static int retire_inode(void *context, const struct overlay_touch *touch) {
        struct pass *pass = context;
        struct view *view = pass->view;
        struct nodes *nodes = pass->retirement->nodes;
        struct object_id id = touch->key.object;
        struct overlay_inode state;

        int r = overlay_get_inode(view->overlay, id, &state);
        if (r <= 0)
                return r;
        if (state.sequence > pass->transaction->sequence)
                return release_data(pass, id, &state);

        const struct forward *forward = forwards_find(view->forwards, id);
        if (nodes_count(nodes, id) > 0) {
                struct inode committed = { 0 };
                notify_inode(pass, id, &state, &committed, view_committed_inode(view, state.base, &committed) >= 0);
                if (forward && forward->kind == FORWARD_COPIED)
                        ARRAY_APPEND(&pass->copied_files, id);
                if (forward)
                        nodes_redirect(nodes, id, forward->to);
        }
        forwards_remove(view->forwards, id);
        return overlay_remove(view->overlay, &touch->key);
}

static void retire(struct retirement *retirement, const struct journal_transaction *transaction) {
        struct pass pass = { retirement, retirement->view, transaction, forwards_new() };
        struct overlay *overlay = pass.view->overlay;
        uint64_t sequence = transaction->sequence;

        /* An overlay that fails has said so, and answers nothing more. The journal must move on all the same. */
        forwards_load(pass.outcome, payload_bytes(transaction->forwards));
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_INODES, rebase_inode, &pass);
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_RECORDS, retire_record, &pass);
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_INODES, retire_inode, &pass);
        (void) overlay_forget_touches(overlay, sequence);

        ARRAY_FOREACH (folder, &pass.merged_folders)
                announcer_add_entries(retirement->announcer,
                                      forwards_local_id(pass.view->forwards, forwards_find(pass.outcome, *folder)->to));
        ARRAY_FOREACH (file, &pass.copied_files)
                announcer_add_names(retirement->announcer, *file);

        free(pass.merged_folders.items);
        free(pass.copied_files.items);
        forwards_free(pass.outcome);
}

bool retirement_run(struct retirement *retirement, uint64_t commit) {
        struct journal *journal = retirement->view->journal;
        const struct journal_transaction *oldest;
        bool any = false;

        while ((oldest = journal_oldest(journal)) && oldest->commit != 0 && oldest->commit <= commit) {
                retire(retirement, oldest);
                journal_retire(journal);
                any = true;
        }
        return any;
}
