#include "server/salvage.h"

#include "server/bases.h"
#include "server/chunk_index.h"
#include "server/lost_content.h"
#include "server/outcomes.h"

/* An object that the transaction mentions. */
struct part {
        struct object_id id;
        bool kept;   /* has an inode change that makes sense */
        bool absent; /* is not new, and the volume lacks it */
        struct inode_change inode;
        struct bytes target;
        ARRAY(struct change) xattrs, entries, extents;

        uint32_t removals, additions;
        struct part *folder;           /* of its last addition */
        struct entry_change *addition; /* that one */
        const struct part *climber;    /* whose walk towards the root came by first */
        bool unnamed;
        UT_hash_handle hh;
};

struct salvage {
        struct draft *draft;
        bool salvaged;
        struct part *parts;
};

#define PARTS_FOREACH(each, salvage) for (struct part * (each) = (salvage)->parts; (each); (each) = (each)->hh.next)

static void salvage_release(struct salvage *salvage) {
        struct part *part = salvage->parts;

        HASH_CLEAR(hh, salvage->parts);
        while (part) {
                struct part *next = part->hh.next;

                free(part->xattrs.items);
                free(part->entries.items);
                free(part->extents.items);
                free(part);
                part = next;
        }
}

/* NULL for OBJECT_NONE. */
static struct part *part_of(struct salvage *salvage, struct object_id id) {
        struct part *part;

        HASH_FIND(hh, salvage->parts, &id, sizeof(id), part);
        if (!part && !object_is_none(id)) {
                part = NEW(struct part);
                part->id = id;
                HASH_ADD(hh, salvage->parts, id, sizeof(id), part);
        }
        return part;
}

static bool has_type(const struct part *part, uint32_t type) {
        return (part->inode.after.mode & S_IFMT) == type;
}

static bool is_written(const struct part *part) {
        return has_type(part, S_IFREG) && version_equal(part->inode.after.data_version, VERSION_SELF);
}

static void take_change(struct salvage *salvage, const struct change *change) {
        struct part *part = part_of(salvage, change->object);

        switch (change->kind) {
        case CHANGE_INODE:
                part->inode = change->inode;
                part->kept = true;
                break;
        case CHANGE_TARGET:
                part->target = change->target;
                break;
        case CHANGE_XATTR:
                ARRAY_APPEND(&part->xattrs, *change);
                break;
        case CHANGE_ENTRY:
                part_of(salvage, change->entry.before);
                part_of(salvage, change->entry.after);
                ARRAY_APPEND(&part->entries, *change);
                break;
        case CHANGE_EXTENT:
                ARRAY_APPEND(&part->extents, *change);
                break;
        }
}

/* With its links unchanged, so that losing a name does not pass for the deletion of content that was seen. */
static void assume_unchanged(struct draft *draft, struct part *part) {
        const struct draft_object *object = draft_find(draft, part->id);

        part->kept = object != NULL;
        part->extents.count = 0;
        if (object)
                part->inode = (struct inode_change){ false, object->inode, object->inode };
}

static void mend_inode(struct draft *draft, struct part *part) {
        struct inode *before = &part->inode.before, *after = &part->inode.after;

        if (!part->kept || (object_equal(part->id, OBJECT_ROOT) && (part->inode.created || !has_type(part, S_IFDIR))))
                assume_unchanged(draft, part);
        if (!has_type(part, S_IFREG))
                part->extents.count = 0;
        if (part->inode.created && has_type(part, S_IFLNK)) {
                part->kept = part->target.size > 0;
                after->size = part->target.size;
        }
        if (!part->kept || part->inode.created)
                return;

        if (version_equal(before->data_version, draft->transaction))
                before->data_version = VERSION_NONE;
        if (!has_type(part, S_IFREG))
                before->size = after->size;
        else if (before->size != after->size || part->extents.count > 0)
                after->data_version = VERSION_SELF;

        const struct draft_object *object = base_find(draft, part->id, before->data_version).object;
        part->absent = !object;
        if (object && !has_type(part, object->inode.mode & S_IFMT))
                part->kept = false;
}

static bool may_be_child(const struct part *child, const struct part *folder) {
        return child && child->kept && child != folder && !object_equal(child->id, OBJECT_ROOT);
}

static void mend_removals(struct salvage *salvage, struct part *folder) {
        if (!folder->kept || !has_type(folder, S_IFDIR))
                folder->entries.count = 0;

        ARRAY_FOREACH (change, &folder->entries) {
                struct entry_change *entry = &change->entry;
                struct part *child = part_of(salvage, entry->before);

                if (may_be_child(child, folder) && !child->inode.created && !child->absent &&
                    !object_equal(entry->before, entry->after)) {
                        child->removals++;
                        continue;
                }
                if (child && !child->inode.created && object_equal(entry->before, entry->after))
                        entry->after = OBJECT_NONE;
                entry->before = OBJECT_NONE;
        }
}

static void mend_additions(struct salvage *salvage, struct part *folder) {
        ARRAY_FOREACH (change, &folder->entries) {
                struct part *child = part_of(salvage, change->entry.after);

                if (!may_be_child(child, folder) ||
                    (has_type(child, S_IFDIR) &&
                     child->additions >= child->removals + (child->inode.created || child->absent))) {
                        change->entry.after = OBJECT_NONE;
                        continue;
                }
                child->additions++;
                child->folder = folder;
                child->addition = &change->entry;
        }
}

/* Removals count too: a folder's move out of this one is not sound without its first half. */
static bool has_entries(struct salvage *salvage, const struct part *part) {
        ARRAY_FOREACH (change, &part->entries) {
                const struct part *left = part_of(salvage, change->entry.before);

                if (!object_is_none(change->entry.after) || (left && left->additions > 0))
                        return true;
        }
        return false;
}

static bool holds_something(struct salvage *salvage, const struct part *part) {
        return has_entries(salvage, part) ||
               (is_written(part) && part->inode.after.size > 0 && part->inode.after.links > 0);
}

static void drop(struct part *part) {
        part->kept = false;
        part->entries.count = 0;
}

/* An object that is gone stays gone, unless the transaction writes to it, names it, or puts something into it. */
static void settle_absent(struct salvage *salvage, struct part *part, struct writer *missing) {
        struct draft *draft = salvage->draft;
        bool is_link = has_type(part, S_IFLNK);
        bool matters =
                part->additions > 0 || has_entries(salvage, part) || (is_written(part) && part->inode.after.links > 0);
        bool was_collected = outcomes_commit_of(&draft->rows, part->inode.before.data_version) != 0;

        if (matters && (!salvage->salvaged || (was_collected && !is_link))) {
                write_object_id(missing, part->id);
        } else if (is_link || !(part->additions > 0 || holds_something(salvage, part))) {
                drop(part);
        } else if (has_type(part, S_IFREG)) {
                struct place place = recovered_place(part->id);
                lost_object_create(draft, part->id, &part->inode.before, &place);
        } else {
                part->inode.created = true;
        }
}

/* New folders that name only each other hang from nowhere. */
static void break_circle(struct part *start) {
        struct part *part = start;

        if (start->climber)
                return;
        for (; part && part->inode.created && !part->climber; part = part->folder)
                part->climber = start;
        if (part && part->climber == start) {
                part->addition->after = OBJECT_NONE;
                part->additions = 0;
                part->folder = NULL;
        }
}

static void settle_unnamed(struct salvage *salvage, struct part *part) {
        bool has_content = has_type(part, S_IFREG) ? part->inode.after.size > 0 : has_type(part, S_IFLNK);

        part->unnamed = has_entries(salvage, part) || (has_content && part->inode.after.links > 0);
        if (!part->unnamed)
                drop(part);
}

static void write_entries(struct salvage *salvage, const struct part *folder, struct writer *mended) {
        ARRAY_FOREACH (change, &folder->entries) {
                const struct part *child = part_of(salvage, change->entry.after);

                if (child && !child->kept)
                        change->entry.after = OBJECT_NONE;
                write_change(mended, change);
        }
        if (!object_equal(folder->id, OBJECT_ROOT))
                return;

        PARTS_FOREACH(part, salvage)
        if (part->unnamed) {
                struct place place = recovered_place(part->id);
                write_change(mended, &(struct change){ CHANGE_ENTRY, OBJECT_ROOT,
                                                       .entry = { place_name(&place), .after = part->id } });
        }
}

static void write_extents(struct draft *draft, const struct part *part, struct writer *mended) {
        ARRAY_FOREACH (change, &part->extents) {
                struct extent *extent = &change->extent;
                struct indexed_chunk chunk;

                if (extent->source == EXTENT_JOURNAL ||
                    (extent->source == EXTENT_CHUNK && chunk_index_get(&draft->rows, &extent->chunk, &chunk) &&
                     chunk.size != extent->source_size))
                        extent->source = EXTENT_LOST;
                if (extent->source != EXTENT_HOLE)
                        *extent = extent_clip(extent, 0, part->inode.after.size);
                if (extent->length > 0)
                        write_change(mended, change);
        }
}

static void write_part(struct salvage *salvage, const struct part *part, struct writer *mended) {
        write_change(mended, &(struct change){ CHANGE_INODE, part->id, .inode = part->inode });
        if (part->inode.created && has_type(part, S_IFLNK))
                write_change(mended, &(struct change){ CHANGE_TARGET, part->id, .target = part->target });
        ARRAY_FOREACH (change, &part->xattrs)
                write_change(mended, change);
        write_entries(salvage, part, mended);
        write_extents(salvage->draft, part, mended);
}

static int compare_parts(const struct part *a, const struct part *b) {
        return (a->id.value > b->id.value) - (a->id.value < b->id.value);
}

static void find_names(struct salvage *salvage) {
        PARTS_FOREACH(part, salvage)
        if (part->kept && has_type(part, S_IFDIR))
                break_circle(part);

        PARTS_FOREACH(part, salvage) {
                if (!part->kept || !part->inode.created || part->additions > 0)
                        continue;
                settle_unnamed(salvage, part);

                struct part *root = part->unnamed ? part_of(salvage, OBJECT_ROOT) : NULL;
                if (root && !root->kept)
                        assume_unchanged(salvage->draft, root);
        }
}

void salvage_transaction(struct draft *draft, const struct transaction *transaction, struct writer *mended,
                         struct writer *missing) {
        SCOPED(salvage_release) struct salvage salvage = { draft, transaction->salvaged };

        for (struct reader rest = reader_of(transaction->changes); reader_more(&rest);) {
                struct change change = read_change(&rest);

                if (draft_require(draft, !rest.failed))
                        take_change(&salvage, &change);
        }

        PARTS_FOREACH(part, &salvage)
        mend_inode(draft, part);
        PARTS_FOREACH(part, &salvage)
        mend_removals(&salvage, part);
        PARTS_FOREACH(part, &salvage)
        mend_additions(&salvage, part);
        PARTS_FOREACH(part, &salvage)
        if (part->kept && part->absent)
                settle_absent(&salvage, part, missing);
        find_names(&salvage);

        HASH_SORT(salvage.parts, compare_parts);
        PARTS_FOREACH(part, &salvage)
        if (part->kept)
                write_part(&salvage, part, mended);
}
