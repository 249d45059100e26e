#include "server/restoration.h"

#include "server/content_copy.h"
#include "server/deletions.h"
#include "server/forwards.h"
#include "server/path_versions.h"
#include "server/placement.h"
#include "server/tree.h"

static enum finding plan_version(struct rows *rows, const struct holders *holders,
                                 struct investigation *investigation) {
        const struct holder *last = &holders->all.items[holders->all.count - 1];
        bool exists = last->loss.commit == STILL_HELD;
        struct path_version version;

        if (!path_versions_find(rows, holders, investigation->inquiry.number, &version))
                return exists && S_ISDIR(last->mode) ? FINDING_FOLDER : FINDING_NOTHING;

        const struct holder *source = &holders->all.items[version.holder];
        investigation->source.file = source->loss.object;
        investigation->source.inode = version.inode;
        investigation->source.folder = exists ? last->loss.folder : source->loss.folder;
        if (!exists)
                deletions_plan_way(holders, version.holder, investigation);
        return FINDING_DONE;
}

static enum finding plan_deleted(struct rows *rows, struct holders *holders, struct investigation *investigation) {
        struct holder last = holders->all.items[holders->all.count - 1];

        deletions_plan(rows, holders, investigation);
        if (investigation->revivals.count > 0)
                return FINDING_DONE;
        if (last.loss.commit == STILL_HELD)
                return S_ISDIR(last.mode) ? FINDING_NOTHING : FINDING_IN_THE_WAY;
        return last.fate == FATE_MOVED || last.alive ? FINDING_MOVED : FINDING_NOTHING;
}

void restoration_plan(struct rows *rows, struct investigation *investigation) {
        SCOPED(holders_release) struct holders holders;

        holders_find(rows, &investigation->keys, investigation->inquiry.path, &holders);
        if (holders.first == holders.all.count)
                investigation->answer.finding = FINDING_NOTHING;
        else if (investigation->inquiry.number > 0)
                investigation->answer.finding = plan_version(rows, &holders, investigation);
        else
                investigation->answer.finding = plan_deleted(rows, &holders, investigation);
}

/* The folder that stands for this one in the tree, or NULL. */
static struct draft_object *find_living_folder(struct draft *draft, struct object_id id) {
        struct draft_object *folder = draft_find(draft, id);

        if (folder)
                folder = placement_follow(draft, folder);
        return folder && folder->names > 0 ? folder : NULL;
}

/* Gives whether the name is back. A folder whose name another folder has taken is merged into that. */
static bool revive(struct draft *draft, const struct name_loss *loss) {
        struct draft_object *folder = find_living_folder(draft, loss->folder),
                            *object = draft_find(draft, loss->object);
        struct former_name former;

        if (!folder || !object || !former_names_get(&draft->rows, loss, &former))
                return false;
        object = placement_follow(draft, object);
        if (object->names >= (is_folder(object) ? 1 : LINK_COUNT_MAX))
                return false;

        struct place place = place_of(folder->id, place_name(&former.place));
        if (tree_is_free(draft, &place)) {
                tree_link(draft, object, &place);
                object->inode.ctime = draft->setting.time;
                return true;
        }

        const struct draft_object *other = tree_lookup(draft, &place);
        if (other && is_folder(other) && is_folder(object))
                forwards_put_folder(&draft->rows, object->id, other->id);
        return false;
}

static uint64_t revive_range(struct draft *draft, const struct investigation *investigation, size_t first, size_t end) {
        uint64_t count = 0;

        for (size_t i = first; i < end; i++)
                count += revive(draft, &investigation->revivals.items[i]);
        return count;
}

static enum finding restore_version(struct draft *draft, const struct investigation *investigation) {
        struct bytes path = investigation->inquiry.path, name = { 0 };

        revive_range(draft, investigation, 0, investigation->revivals.count);
        const struct draft_object *folder = find_living_folder(draft, investigation->source.folder);
        if (!folder)
                return FINDING_IN_THE_WAY;
        while (path_next(&path, &name))
                continue;

        struct place place = place_of(folder->id, name);
        struct draft_object *file = tree_lookup(draft, &place);
        if (file ? !S_ISREG(file->inode.mode) : !tree_is_free(draft, &place))
                return FINDING_IN_THE_WAY;
        if (!file) {
                file = draft_create(draft, draft_unused_id(draft), &investigation->source.inode);
                tree_link(draft, file, &place);
        }
        return content_copy(draft, file, investigation->source.file, &investigation->source.inode) ? FINDING_DONE
                                                                                                   : FINDING_NOTHING;
}

struct progress restoration_apply(struct draft *draft, const struct investigation *investigation) {
        if (investigation->inquiry.number > 0)
                return (struct progress){ restore_version(draft, investigation), .count = 1 };

        size_t first = investigation->step * NAMES_PER_COMMIT;
        size_t end = MIN(first + NAMES_PER_COMMIT, investigation->revivals.count);
        struct progress progress = { FINDING_DONE, end < investigation->revivals.count,
                                     revive_range(draft, investigation, first, end) };

        if (!progress.more && progress.count + investigation->answer.count == 0)
                progress.finding = FINDING_IN_THE_WAY;
        return progress;
}
