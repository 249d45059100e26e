#include "daemon/retirement.h"

#include "devices/cache.h"

struct pass {
        struct retirement *retirement;
        struct view *view;
        const struct journal_transaction *transaction;
        ARRAY(struct forward) forwards;                 /* of its outcome, in order of their sources */
        ARRAY(struct object_id) folders, renamed_files; /* to be announced once all is in place */
};

static int compare_forwards(const void *left, const void *right) {
        uint64_t a = ((const struct forward *) left)->from.value, b = ((const struct forward *) right)->from.value;
        return (a > b) - (a < b);
}

static void load_forwards(struct pass *pass) {
        for (struct reader reader = reader_of(payload_bytes(pass->transaction->forwards)); reader_more(&reader);)
                ARRAY_APPEND(&pass->forwards, read_forward(&reader));
        if (pass->forwards.count > 0)
                qsort(pass->forwards.items, pass->forwards.count, sizeof(struct forward), compare_forwards);
}

static const struct forward *find_forward(const struct pass *pass, struct object_id from) {
        if (pass->forwards.count == 0)
                return NULL;
        return bsearch(&(struct forward){ .from = from }, pass->forwards.items, pass->forwards.count,
                       sizeof(struct forward), compare_forwards);
}

/* Open descriptors follow this machine's edits; the names stay with the object that they were left to. */
static void redirect_nodes(struct pass *pass, struct object_id from, struct object_id to, bool is_folder) {
        struct nodes *nodes = pass->retirement->nodes;

        if (nodes_count(nodes, from) == 0)
                return;
        nodes_redirect(nodes, from, to);
        /* Even a lone node may lack something: this machine may have written to the destination by its own name. */
        nodes_notify(nodes, to, true);
        if (is_folder)
                ARRAY_APPEND(&pass->folders, to);
        else
                ARRAY_APPEND(&pass->renamed_files, from);
}

/* Moves what is unsent of an object to where the server has put the rest. That cannot be done if this machine has
 * changed the destination too; the object then keeps its id, and rests on the destination, until all of it is retired.
 */
static bool follow(struct pass *pass, struct object_id id, const struct overlay_inode *state, struct forward forward) {
        struct view *view = pass->view;
        struct overlay_inode there;

        forward.from = id;
        if (overlay_get_inode(view->overlay, forward.to, &there) != 0)
                return false;

        /* Through the journal, so that a replay makes the move at the same point. */
        if (journal_append_forward(view->journal, state->sequence, &forward) < 0)
                return false;
        redirect_nodes(pass, id, forward.to, S_ISDIR(state->inode.mode));
        return true;
}

/* At the first transaction that touches it, even if a later one takes its last name: what the earlier ones wrote must
 * stay with it, as another machine may write over that. sent is NULL for the one that unlinks it, which sends no data.
 */
static int make_orphan(struct pass *pass, struct object_id id, struct overlay_inode *state,
                       const struct overlay_touch *sent, const struct forward *forward) {
        struct inode committed;

        if (sent && sent->wrote_data && !object_is_none(state->base) &&
            state->base_sequence <= pass->transaction->sequence) {
                state->base = forward ? forward->to : id;
                state->base_version = forward ? forward->data_version : pass->transaction->id;
        }

        /* The stream may have brought its later transactions too, whose retirement will not find it any more. */
        bool known = !object_is_none(state->base) && view_committed_inode(pass->view, state->base, &committed) >= 0;
        if (known && view_is_own_version(pass->view, state, committed.data_version))
                state->base_version = committed.data_version;

        /* Another machine may have given it a name meanwhile, which must not lead to the orphan. */
        if (nodes_count(pass->retirement->nodes, id) > 0 && !object_is_none(state->base) &&
            !(known && committed.links == 0))
                ARRAY_APPEND(&pass->renamed_files, state->base);
        return orphans_adopt(pass->retirement->orphans, id, state);
}

/* A new folder shows only this machine's entries until now, and the server may have others' for it already. */
static void announce_newcomers(struct pass *pass, struct object_id folder) {
        struct record_key key = { folder, RECORD_ENTRY };
        struct overlay_record own;
        struct record record;
        int r;

        if (nodes_count(pass->retirement->nodes, folder) == 0)
                return;
        for (; (r = device_set_find_record(pass->view->devices, &key, NAME_POSITION_LAST, &record)) > 0;
             key.position++) {
                struct reader reader = reader_of(record.value);

                key.position = record.key.position;
                if (overlay_next_record(pass->view->overlay, &key, key.position, &own) == 0)
                        nodes_notify_entry(pass->retirement->nodes, folder, read_entry(&reader).name);
        }
        if (r < 0)
                ARRAY_APPEND(&pass->folders, folder);
}

/* What is left of an object now rests on what the transaction made of it. */
static int rebase_inode(void *context, const struct overlay_touch *touch) {
        struct pass *pass = context;
        struct overlay *overlay = pass->view->overlay;
        const struct forward *forward = find_forward(pass, touch->named);
        struct object_id id = touch->key.object;
        struct overlay_inode state;

        int r = overlay_get_inode(overlay, id, &state);
        if (r <= 0)
                return r;
        if (state.unlinked && state.sequence == journal_newest_sequence(pass->view->journal) &&
            journal_has_open_transaction(pass->view->journal)) {
                /* The server may have given it a name that this machine has not taken. What is written through that
                 * name must not join the transaction that unlinks it, which sends no data. */
                (void) journal_seal(pass->view->journal);
                r = overlay_get_inode(overlay, id, &state);
                if (r <= 0)
                        return r;
        }
        if (state.unlinked)
                return make_orphan(pass, id, &state, state.sequence > pass->transaction->sequence ? touch : NULL,
                                   forward);
        if (state.base_sequence > pass->transaction->sequence)
                return 0;
        if (object_is_none(state.base) && S_ISDIR(state.inode.mode) && !forward)
                announce_newcomers(pass, id);

        bool moves = forward && !object_equal(forward->to, id);
        if (!moves && !touch->wrote_data)
                return 0;
        if (moves) {
                if (follow(pass, id, &state, *forward))
                        id = forward->to;
                /* Anew, as that may have sealed a transaction. */
                r = overlay_get_inode(overlay, id, &state);
                if (r <= 0)
                        return r;
        }

        state.base = forward ? forward->to : id;
        state.base_version = forward ? forward->data_version : pass->transaction->id;
        if (!object_equal(state.base, id))
                /* The server finds the way by the version that this machine knows, so that must not follow the base. */
                overlay_inode_claim(&state, ASPECT_DATA, overlay_inode_data_sequence(&state));
        else if (overlay_inode_data_sequence(&state) <= pass->transaction->sequence)
                state.inode.data_version = state.base_version;
        return overlay_put_inode(overlay, id, &state);
}

static bool entry_still_holds(struct view *view, const struct overlay_record *own, const struct entry *entry) {
        struct record_key key = own->record.key;
        struct overlay_inode folder;
        struct record committed;

        if (overlay_get_inode(view->overlay, key.object, &folder) <= 0 || object_is_none(folder.base))
                return false;

        key.object = folder.base;
        int r = device_set_find_record(view->devices, &key, key.position, &committed);
        if (r <= 0)
                return r == 0 && own->removed;

        struct reader reader = reader_of(committed.value);
        return !own->removed && object_equal(read_entry(&reader).child, entry->child);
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

/* after is NULL if the overlay has no more of the object. */
static void notify_inode(struct pass *pass, struct object_id id, const struct overlay_inode *before,
                         const struct overlay_inode *after) {
        struct nodes *nodes = pass->retirement->nodes;
        bool is_file = S_ISREG(before->inode.mode);
        struct inode committed;

        if (nodes_count(nodes, id) == 0)
                return;
        if (object_is_none(before->base) || view_committed_inode(pass->view, before->base, &committed) < 0) {
                nodes_notify(nodes, id, is_file);
                return;
        }

        struct inode was = view_merge_inode(before, &committed);
        struct inode is = after ? view_merge_inode(after, &committed) : committed;
        unsigned aspects = inode_changed_aspects(&was, &is);
        if (aspects != 0 || was.allocated != is.allocated || !timestamp_equal(was.ctime, is.ctime))
                nodes_notify(nodes, id, is_file && (aspects & ASPECT_DATA));
}

/* "local" takes in a change only where it has records, and may have lost them while this one was unsent. */
static void check_local_knows(struct view *view, struct object_id base) {
        struct device *local = view->devices->slots[SLOT_LOCAL].device;
        struct record record;

        if (!object_is_none(base) &&
            local->operations->find_record(local, &(struct record_key){ base, RECORD_INODE }, 0, &record) < 0)
                cache_note_lack(local);
}

static int retire_inode(void *context, const struct overlay_touch *touch) {
        struct pass *pass = context;
        struct overlay *overlay = pass->view->overlay;
        struct object_id id = touch->key.object;
        struct overlay_inode state;

        int r = overlay_get_inode(overlay, id, &state);
        if (r <= 0)
                return r;

        if (state.sequence == pass->transaction->sequence) {
                check_local_knows(pass->view, state.base);
                notify_inode(pass, id, &state, NULL);
                if (!object_is_none(state.base) && !object_equal(state.base, id))
                        redirect_nodes(pass, id, state.base, S_ISDIR(state.inode.mode));
                return overlay_remove(overlay, &touch->key);
        }

        /* Later transactions touch it; what they leave alone follows the committed inode again. */
        struct overlay_inode rest = state;
        overlay_inode_release(&rest, pass->transaction->sequence, object_equal(state.base, id) ? 0 : ASPECT_DATA);
        notify_inode(pass, id, &state, &rest);
        return overlay_put_inode(overlay, id, &rest);
}

static void retire(struct retirement *retirement, const struct journal_transaction *transaction) {
        struct pass pass = { retirement, retirement->view, transaction };
        struct overlay *overlay = pass.view->overlay;
        uint64_t sequence = transaction->sequence;

        /* An overlay that fails has said so, and answers nothing more. The journal must move on all the same. */
        load_forwards(&pass);
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_INODES, rebase_inode, &pass);
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_RECORDS, retire_record, &pass);
        (void) overlay_visit_touches(overlay, sequence, TOUCHED_INODES, retire_inode, &pass);
        (void) overlay_forget_touches(overlay, sequence);

        ARRAY_FOREACH (folder, &pass.folders)
                announcer_add_entries(retirement->announcer, *folder);
        ARRAY_FOREACH (file, &pass.renamed_files)
                announcer_add_names(retirement->announcer, *file);

        free(pass.forwards.items);
        free(pass.folders.items);
        free(pass.renamed_files.items);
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
