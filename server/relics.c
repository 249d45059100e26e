#include "server/relics.h"

#include "server/apply_content.h"
#include "server/bases.h"
#include "server/forwards.h"
#include "server/lost_content.h"
#include "server/tombstones.h"
#include "server/tree.h"

#define STAND_IN_MODE (S_IFDIR | 0755)

static bool extend(struct bytes *run, struct bytes encoded) {
        if (run->size == 0)
                run->data = encoded.data;
        run->size += encoded.size;
        return run->data + run->size == encoded.data + encoded.size;
}

static bool add_detail(struct relic *relic, const struct change *change, struct bytes encoded) {
        if (change->kind == CHANGE_ENTRY) {
                relic->place = place_of(change->object, change->entry.name);
                return object_equal(change->entry.after, relic->id) && !object_equal(change->object, relic->id);
        }
        if (!object_equal(change->object, relic->id))
                return false;
        if (change->kind == CHANGE_TARGET) {
                relic->target = change->target;
                return S_ISLNK(relic->inode.mode);
        }
        if (change->kind == CHANGE_XATTR)
                return extend(&relic->xattrs, encoded);
        return extend(&relic->extents, encoded) && S_ISREG(relic->inode.mode) &&
               change->extent.source != EXTENT_JOURNAL && extent_end(&change->extent) <= relic->inode.size;
}

static bool is_sound(const struct relic *relic, struct version transaction) {
        const struct inode *inode = &relic->inode;

        if (version_equal(inode->data_version, VERSION_SELF) || version_equal(inode->data_version, transaction))
                return false;
        if (object_equal(relic->id, OBJECT_ROOT))
                return S_ISDIR(inode->mode) && object_is_none(relic->place.folder);
        return !S_ISLNK(inode->mode) || relic->target.size == inode->size;
}

struct relic read_relic(struct reader *changes, struct version transaction) {
        struct change head = read_change(changes);
        struct relic relic = { head.object };

        reader_require(changes, head.kind == CHANGE_INODE && head.inode.created);
        if (changes->failed)
                return relic;

        relic.inode = head.inode.after;
        while (reader_more(changes)) {
                struct reader next = *changes;
                struct change change = read_change(&next);
                struct bytes encoded = bytes_of(changes->rest.data, changes->rest.size - next.rest.size);

                if (!next.failed && change.kind == CHANGE_INODE)
                        break;
                *changes = next;
                reader_require(changes, !next.failed && add_detail(&relic, &change, encoded));
        }

        reader_require(changes, is_sound(&relic, transaction));
        if (object_is_none(relic.place.folder) && !object_equal(relic.id, OBJECT_ROOT))
                relic.place = recovered_place(relic.id);
        return relic;
}

void relic_put_xattrs(struct draft *draft, const struct relic *relic, struct draft_object *object) {
        apply_attributes(draft, &(struct subject){ .inode.created = true, .xattrs = relic->xattrs, .object = object });
}

bool relic_fill(struct draft *draft, const struct relic *relic, struct draft_object *file) {
        struct file_map map = file_map_of(draft, file);

        if (!lost_content_fill(&map, relic->extents))
                return false;
        file->inode.allocated = map.allocated;
        file->changed = true;
        return true;
}

struct place relic_place(struct draft *draft, const struct relic *relic) {
        struct place nameless = recovered_place(relic->id);
        struct tombstone tombstone;

        if (place_equal(&relic->place, &nameless) && tombstones_get(&draft->rows, relic->id, &tombstone) &&
            draft_find(draft, tombstone.place.folder))
                return tombstone.place;

        struct draft_object *folder = draft_find(draft, relic->place.folder);

        if (!folder) {
                struct place place = recovered_place(relic->place.folder);
                struct timestamp now = draft->setting.time;
                struct inode inode = {
                        STAND_IN_MODE, ID_OF_OWNER, ID_OF_OWNER, .atime = now, .mtime = now, .ctime = now
                };

                folder = lost_object_create(draft, relic->place.folder, &inode, &place);
        }
        return is_folder(folder) ? relic->place : nameless;
}

struct draft_object *relic_create(struct draft *draft, const struct relic *relic, struct object_id id) {
        struct place place = relic_place(draft, relic);
        struct draft_object *object = lost_object_create(draft, id, &relic->inode, &place);

        if (S_ISLNK(object->inode.mode))
                draft_put(draft, &(struct record_key){ id, RECORD_TARGET, 0 }, relic->target);
        relic_fill(draft, relic, object);
        relic_put_xattrs(draft, relic, object);
        return object;
}

static void supply_file(struct draft *draft, const struct relic *relic) {
        struct version version = base_supplied_version(draft, relic->inode.data_version);
        struct draft_object *file = base_find(draft, relic->id, relic->inode.data_version).object;
        struct draft_object *original = draft_find(draft, relic->id);

        if (file && version_equal(file->inode.data_version, version)) {
                relic_fill(draft, relic, file);
                relic_put_xattrs(draft, relic, file);
                return;
        }

        file = relic_create(draft, relic, original ? draft_unused_id(draft) : relic->id);
        file->inode.data_version = version;
        if (original)
                file->last_name = tree_name_of(draft, original);
        forwards_put(&draft->rows, version,
                     &(struct forward){ original ? FORWARD_COPIED : FORWARD_MERGED, relic->id, file->id, version });
}

void relic_supply(struct draft *draft, const struct relic *relic) {
        const struct draft_object *object = draft_find(draft, relic->id);

        if (S_ISREG(relic->inode.mode) && (!object || S_ISREG(object->inode.mode)))
                supply_file(draft, relic);
        else if (!object)
                relic_create(draft, relic, relic->id);
}
