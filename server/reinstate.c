#include "server/reinstate.h"

#include "server/apply_content.h"
#include "server/equal_content.h"
#include "server/forwards.h"
#include "server/lost_content.h"
#include "server/origins.h"
#include "server/placement.h"
#include "server/tree.h"

/* One relic on its way back. */
struct homecoming {
        struct draft *draft;
        uint64_t fork, rank;
        const struct relic *relic;
        struct draft_object *object; /* the one with its id */
        bool gained;                 /* the object holds content that the volume lacked until now */
};

/* Whether the client's state came after this one: then nobody who has not seen it loses by its going. */
static bool is_behind(const struct homecoming *homecoming, struct origin origin) {
        return origin.commit <= homecoming->fork || (origin.rank != 0 && origin.rank < homecoming->rank);
}

static bool is_ahead(const struct homecoming *homecoming, struct origin origin) {
        return origin.commit > homecoming->fork && origin.rank > homecoming->rank;
}

static struct origin origin_now(const struct homecoming *homecoming, bool whole) {
        return (struct origin){ draft_commit_number(homecoming->draft), homecoming->rank,
                                homecoming->relic->inode.meta_version, whole };
}

static struct wholeness wholeness_of(struct draft *draft, const struct draft_object *object) {
        return lost_content_survey(&draft->rows, object->id, object->inode.size);
}

/* Content */

static void note_content(const struct homecoming *homecoming, struct object_id holder, bool whole) {
        struct origin origin = origin_now(homecoming, whole);

        origin_put(homecoming->draft, holder, ORIGIN_CONTENT, homecoming->relic->inode.data_version, &origin);
        if (whole && !is_ahead(homecoming, origin_get(homecoming->draft, holder, ORIGIN_FURTHEST, VERSION_NONE)))
                origin_put(homecoming->draft, holder, ORIGIN_FURTHEST, VERSION_NONE, &origin);
}

/* The edits that rest on the relic's version go to holder. */
static void forward_to(const struct homecoming *homecoming, const struct draft_object *holder, enum forward_kind kind) {
        forwards_put(&homecoming->draft->rows, homecoming->relic->inode.data_version,
                     &(struct forward){ kind, homecoming->relic->id, holder->id, holder->inode.data_version });
}

/* The copy that holds the relic's version in part, unless it has been written to since. */
static struct draft_object *find_partial_copy(const struct homecoming *homecoming) {
        struct version version = homecoming->relic->inode.data_version;
        struct forward route;

        if (!forwards_get(&homecoming->draft->rows, homecoming->relic->id, version, &route))
                return NULL;
        struct draft_object *copy = draft_find(homecoming->draft, route.to);
        return copy && version_equal(copy->inode.data_version, version) ? copy : NULL;
}

/* content is a view in which the file source holds all of the relic's version. False if it needs a copy of its own. */
static bool absorb(struct homecoming *homecoming, struct rows *content, struct object_id source) {
        struct draft *draft = homecoming->draft;
        struct draft_object *file = homecoming->object;
        const struct inode *inode = &homecoming->relic->inode;

        if (is_behind(homecoming, origin_get(draft, file->id, ORIGIN_CONTENT, file->inode.data_version))) {
                replace_content(draft, file, content, source, inode);
                homecoming->gained = true;
        } else if (!content_is_equal(draft, file, content, source, inode->size)) {
                return false;
        }
        forward_to(homecoming, file, FORWARD_MERGED);
        note_content(homecoming, file->id, true);
        return true;
}

static void name_copy(const struct homecoming *homecoming, struct draft_object *copy) {
        struct draft *draft = homecoming->draft;
        struct place place = relic_place(draft, homecoming->relic), wanted = placement_make_way(draft, &place);
        struct origin settled = { draft_commit_number(draft) };

        placement_put(draft, copy, &wanted, CONFLICT_EDIT);
        origin_put(draft, copy->id, ORIGIN_ATTRIBUTES, draft->transaction, &settled);
        origin_put(draft, copy->id, ORIGIN_CONTENT, copy->inode.data_version, &settled);
}

static bool complete_copy(struct homecoming *homecoming, struct draft_object *copy) {
        struct draft *draft = homecoming->draft;

        if (!relic_fill(draft, homecoming->relic, copy))
                return false;

        bool whole = wholeness_of(draft, copy).whole;
        if (whole && copy->names <= 1 && absorb(homecoming, &draft->rows, copy->id)) {
                if (copy->names > 0) {
                        struct place place = tree_name_of(draft, copy);
                        tree_unlink(draft, copy, &place);
                }
                return true;
        }
        note_content(homecoming, homecoming->object->id, whole);
        if (copy->names == 0)
                name_copy(homecoming, copy);
        return false;
}

/* The file has another version. Gives whether it holds the relic's afterwards. */
static bool contest_content(struct homecoming *homecoming) {
        struct draft *draft = homecoming->draft;
        const struct relic *relic = homecoming->relic;

        struct draft_object *copy = find_partial_copy(homecoming);
        if (copy)
                return complete_copy(homecoming, copy);

        CLEANUP(kv_buffer_free) struct kv_buffer *scratch = kv_buffer_new(draft->rows.kv);
        SCOPED(rows_release) struct rows content = rows_of(kv_buffer_view(scratch), draft->rows.volume);
        struct file_map map = { &content, draft_unused_id(draft) };

        lost_content_reset(&map, relic->inode.size);
        lost_content_fill(&map, relic->extents);
        struct wholeness held = lost_content_survey(&content, map.file, relic->inode.size);
        bool absorbed = held.whole && absorb(homecoming, &content, map.file);
        rows_fail(&draft->rows, content.error);
        if (absorbed || held.all_lost)
                return absorbed;

        copy = relic_create(draft, relic, draft_unused_id(draft));
        name_copy(homecoming, copy);
        forward_to(homecoming, copy, FORWARD_COPIED);
        note_content(homecoming, relic->id, held.whole);
        return false;
}

/* Gives whether the rest of the relic still concerns the object. */
static bool reinstate_content(struct homecoming *homecoming) {
        struct draft *draft = homecoming->draft;
        struct draft_object *file = homecoming->object;
        struct version version = homecoming->relic->inode.data_version;

        if (!S_ISREG(file->inode.mode) || origin_get(draft, file->id, ORIGIN_CONTENT, version).whole)
                return true;
        if (version_equal(file->inode.data_version, version)) {
                homecoming->gained = relic_fill(draft, homecoming->relic, file);
                if (homecoming->gained)
                        note_content(homecoming, file->id, wholeness_of(draft, file).whole);
                return true;
        }
        if (is_ahead(homecoming, origin_get(draft, file->id, ORIGIN_FURTHEST, VERSION_NONE)))
                return false;
        return contest_content(homecoming);
}

/* Names */

enum claim { CLAIM_FREE, CLAIM_TAKES_OVER, CLAIM_OUTDATED, CLAIM_CONTESTED };

static enum claim judge_claim(const struct homecoming *homecoming, const struct place *place) {
        struct draft *draft = homecoming->draft;
        const struct draft_object *holder = tree_lookup(draft, place);

        if (!holder)
                return tree_is_free(draft, place) ? CLAIM_FREE : CLAIM_CONTESTED;

        struct origin origin = origin_of_attributes(draft, holder);
        if (is_behind(homecoming, origin) && wholeness_of(draft, homecoming->object).whole)
                return CLAIM_TAKES_OVER;
        if (is_ahead(homecoming, origin) && !is_folder(homecoming->object) && wholeness_of(draft, holder).whole)
                return CLAIM_OUTDATED;
        return CLAIM_CONTESTED;
}

/* In the lost commits the holder was moved or deleted. If it was moved, its own relic puts it right. Until then a file
 * that gives way to a file is history, as after any save by rename, and anything else stays beside. */
static void take_over(struct draft *draft, struct draft_object *object, const struct place *place) {
        struct draft_object *holder = tree_lookup(draft, place);

        tree_unlink(draft, holder, place);
        tree_link(draft, object, place);
        holder->replaced = !is_folder(holder) && !is_folder(object);
        if (!holder->replaced)
                placement_put_aside(draft, holder, place, CONFLICT_NAME);
}

static void yield_name(const struct homecoming *homecoming, const struct place *place) {
        struct draft *draft = homecoming->draft;
        struct draft_object *object = homecoming->object, *holder = tree_lookup(draft, place);

        if (holder && objects_are_equal(draft, object, holder)) {
                forward_to(homecoming, holder, FORWARD_MERGED);
                origin_put(draft, object->id, ORIGIN_ATTRIBUTES, draft->transaction,
                           &(struct origin){ draft_commit_number(draft) });
        } else if (!wholeness_of(draft, object).all_lost) {
                placement_put(draft, object, place, is_folder(object) ? CONFLICT_NAME : CONFLICT_EDIT);
        }
}

static void reinstate_name(const struct homecoming *homecoming) {
        struct draft *draft = homecoming->draft;
        struct draft_object *object = homecoming->object;
        struct place place = relic_place(draft, homecoming->relic), wanted = placement_make_way(draft, &place);

        /* Making the way may have brought the object back, or merged it. */
        if (placement_follow(draft, object) != object || tree_lookup(draft, &wanted) == object ||
            object->names >= LINK_COUNT_MAX || (is_folder(object) && tree_is_within(draft, wanted.folder, object)))
                return;

        enum claim claim = judge_claim(homecoming, &wanted);
        if (claim == CLAIM_CONTESTED && object->names == 0)
                yield_name(homecoming, &wanted);
        if (claim == CLAIM_CONTESTED || claim == CLAIM_OUTDATED)
                return;

        /* Of several names it is not known which has gone, so none does. */
        if (object->names == 1 && (is_folder(object) || homecoming->relic->inode.links == 1)) {
                struct place old = tree_name_of(draft, object);
                tree_unlink(draft, object, &old);
        }
        if (claim == CLAIM_FREE)
                tree_link(draft, object, &wanted);
        else
                take_over(draft, object, &wanted);
}

/* False if the object has changed in a way that the client has not seen: then that stands. */
static bool reinstate_attributes(const struct homecoming *homecoming) {
        struct draft *draft = homecoming->draft;
        struct draft_object *object = homecoming->object;
        const struct inode *lost = &homecoming->relic->inode;
        struct origin old = origin_of_attributes(draft, object), new = origin_now(homecoming, true);
        bool is_same = old.commit > homecoming->fork && version_equal(old.lost, lost->meta_version);

        if (!object->is_new && !is_behind(homecoming, old) && !is_same)
                return false;

        new.rank = is_same ? MAX(old.rank, new.rank) : new.rank;
        origin_put(draft, object->id, ORIGIN_ATTRIBUTES, draft->transaction, &new);
        object->inode.mode = lost->mode;
        object->inode.uid = lost->uid;
        object->inode.gid = lost->gid;
        object->inode.atime = lost->atime;
        object->inode.mtime = lost->mtime;
        object->inode.ctime = lost->ctime;
        relic_put_xattrs(draft, homecoming->relic, object);
        return true;
}

/* False if the volume has had the object, and has deleted and collected it. A folder may yet be needed. */
static bool create_object(struct homecoming *homecoming) {
        struct draft *draft = homecoming->draft;
        const struct relic *relic = homecoming->relic;
        bool was_deleted = origin_get(draft, relic->id, ORIGIN_CONTENT, relic->inode.data_version).whole;

        if (was_deleted && !S_ISDIR(relic->inode.mode))
                return false;
        homecoming->object = relic_create(draft, relic, relic->id);
        note_content(homecoming, relic->id, wholeness_of(draft, homecoming->object).whole);
        return !was_deleted;
}

void reinstate_relic(const struct reinstatement *reinstatement, const struct relic *relic) {
        struct draft *draft = reinstatement->draft;
        struct homecoming homecoming = { draft, reinstatement->fork, reinstatement->rank, relic,
                                         draft_find(draft, relic->id) };

        if (!homecoming.object) {
                if (!create_object(&homecoming))
                        return;
        } else if ((homecoming.object->inode.mode & S_IFMT) != (relic->inode.mode & S_IFMT) ||
                   !reinstate_content(&homecoming)) {
                return;
        }

        bool is_current = reinstate_attributes(&homecoming);
        if (!object_equal(relic->id, OBJECT_ROOT) &&
            (is_current || (homecoming.gained && homecoming.object->names == 0)))
                reinstate_name(&homecoming);
}
