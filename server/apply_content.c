#include "server/apply_content.h"

#include "server/chunk_index.h"
#include "server/conflicts.h"
#include "server/equal_content.h"
#include "server/file_map.h"
#include "server/history.h"
#include "server/lost_content.h"
#include "server/outcomes.h"
#include "server/records.h"
#include "server/tree.h"

static int compare_chunk_ids(const void *a, const void *b) {
        return memcmp(a, b, sizeof(struct chunk_id));
}

void find_missing_chunks(struct draft *draft, struct bytes changes, struct writer *missing) {
        ARRAY(struct chunk_id) ids = { 0 };

        for (struct reader rest = reader_of(changes); reader_more(&rest);) {
                struct change change = read_change(&rest);
                struct indexed_chunk chunk;

                if (change.kind != CHANGE_EXTENT || change.extent.source != EXTENT_CHUNK)
                        continue;
                if (chunk_index_get(&draft->rows, &change.extent.chunk, &chunk))
                        draft_require(draft, chunk.size == change.extent.source_size);
                else
                        ARRAY_APPEND(&ids, change.extent.chunk);
        }

        if (ids.count > 0)
                qsort(ids.items, ids.count, sizeof(*ids.items), compare_chunk_ids);
        for (size_t i = 0; i < ids.count; i++)
                if (i == 0 || !chunk_id_equal(&ids.items[i], &ids.items[i - 1]))
                        write_chunk_id(missing, &ids.items[i]);
        free(ids.items);
}

static void fill_new_object(struct draft *draft, const struct subject *subject) {
        struct draft_object *object = subject->object;
        struct file_map map = file_map_of(draft, object);

        if (S_ISLNK(object->inode.mode))
                draft_put(draft, &(struct record_key){ object->id, RECORD_TARGET, 0 }, subject->target);
        file_map_apply(&map, subject->extents, object->inode.size);
        object->inode.allocated = map.allocated;
}

struct overwrite {
        struct draft *draft;
        struct before_image image;
};

static void note_replaced_extent(void *context, const struct record_key *key, const struct extent *old) {
        struct overwrite *overwrite = context;

        draft_touch(overwrite->draft, key);
        before_image_add(&overwrite->image, key->position, old);
}

static void write_in_place(struct draft *draft, struct subject *subject) {
        struct object_id file = subject->object->id;
        struct inode *inode = &subject->object->inode;
        struct overwrite overwrite = { draft,
                                       before_image_begin(&draft->rows, file, inode, draft_commit_number(draft)) };
        struct file_map map = { &draft->rows, file, inode->size, inode->allocated, note_replaced_extent, &overwrite };

        file_map_apply(&map, subject->extents, subject->inode.after.size);
        before_image_end(&overwrite.image);

        inode->size = subject->inode.after.size;
        inode->allocated = map.allocated;
        inode->data_version = subject->version = draft->transaction;
}

static void copy_map(struct file_map *map, struct rows *content, struct object_id source) {
        struct row_scan scan = records_of_kind(content, source, RECORD_EXTENT, 0);
        struct record record;

        while (records_next(content, &scan, &record)) {
                struct extent extent = record_extent(record.value);
                file_map_write(map, &extent);
        }
}

void replace_content(struct draft *draft, struct draft_object *file, struct rows *content, struct object_id source,
                     const struct inode *inode) {
        struct overwrite overwrite = { draft, before_image_begin(&draft->rows, file->id, &file->inode,
                                                                 draft_commit_number(draft)) };
        struct file_map map = { &draft->rows,         file->id,  file->inode.size, file->inode.allocated,
                                note_replaced_extent, &overwrite };

        lost_content_reset(&map, 0);
        copy_map(&map, content, source);
        before_image_end(&overwrite.image);

        file->inode.size = inode->size;
        file->inode.allocated = map.allocated;
        file->inode.mtime = inode->mtime;
        file->inode.data_version = inode->data_version;
        file->changed = true;
}

/* content is a view in which the subject's object holds what the client has. */
static void make_copy(struct draft *draft, struct subject *subject, struct rows *content) {
        struct draft_object *original = subject->object;
        struct draft_object *copy = draft_create(draft, draft_unused_id(draft), &subject->inode.after);
        struct file_map map = file_map_of(draft, copy);
        struct row_scan scan = records_of_kind(content, original->id, RECORD_XATTR, 0);
        struct record record;

        copy_map(&map, content, original->id);
        copy->inode.allocated = map.allocated;
        while (records_next(content, &scan, &record))
                draft_put(draft, &(struct record_key){ copy->id, RECORD_XATTR, record.key.position }, record.value);

        subject->original = original;
        subject->object = copy;
        subject->version = draft->transaction;
        subject->copied = true;
}

static void write_beside(struct draft *draft, const struct plan *plan, struct subject *subject) {
        CLEANUP(kv_buffer_free) struct kv_buffer *scratch = kv_buffer_new(draft->rows.kv);
        SCOPED(rows_release) struct rows content = rows_of(kv_buffer_view(scratch), draft->rows.volume);
        struct draft_object *file = subject->object;
        struct file_map map = { &content, file->id, .end = FILE_SIZE_MAX };

        bool base_is_known = version_equal(file->inode.data_version, subject->version) ||
                             history_rewind(&content, file->id, subject->version);
        rows_fail(&draft->rows, content.error);
        /* A salvaged transaction may rest on one that was lost whole, and then there is nothing to ask for. */
        subject->lacks_base =
                !base_is_known && (!plan->salvaged || outcomes_commit_of(&draft->rows, subject->version) != 0);
        if (subject->lacks_base)
                return;
        if (!base_is_known)
                lost_content_reset(&map, subject->inode.before.size);

        file_map_apply(&map, subject->extents, subject->inode.after.size);
        if (content_is_equal(draft, file, &content, file->id, subject->inode.after.size))
                subject->version = file->inode.data_version;
        else
                make_copy(draft, subject, &content);
        rows_fail(&draft->rows, content.error);
}

/* A client may write one object under two ids, after a merge. The pair of the object's own id and this transaction then
 * means what the client wrote under that id, and must not become the version of anything else. */
static bool may_write_in_place(const struct plan *plan, const struct subject *subject) {
        const struct subject *owner = plan_find(plan, subject->object->id);

        if (owner && owner != subject && (owner->inode.created || subject_is_written(owner)))
                return false;
        return version_equal(subject->object->inode.data_version, subject->version);
}

void apply_content(struct draft *draft, const struct plan *plan, struct subject *subject) {
        if (subject->inode.created)
                fill_new_object(draft, subject);
        else if (subject_is_written(subject) && may_write_in_place(plan, subject))
                write_in_place(draft, subject);
        else if (subject_is_written(subject))
                write_beside(draft, plan, subject);
}

static void apply_xattr(struct draft *draft, struct draft_object *object, const struct xattr_change *change) {
        struct record_key key = { object->id, RECORD_XATTR, name_position(&draft->keys, change->xattr.name) };
        struct bytes old;

        bool collides =
                records_get(&draft->rows, &key, &old) && !bytes_equal(record_xattr(old).name, change->xattr.name);
        if (!collides && change->removed) {
                draft_remove(draft, &key);
        } else if (!collides) {
                write_xattr(rows_value(&draft->rows), &change->xattr);
                draft_put(draft, &key, writer_bytes(&draft->rows.value));
        } else if (!change->removed) {
                struct place place = object_equal(object->id, OBJECT_ROOT) ? (struct place){ OBJECT_ROOT }
                                                                           : tree_name_of(draft, object);
                conflicts_record(draft, CONFLICT_DROPPED, object, &place, NULL);
        }
}

static void merge_inode(struct inode *inode, const struct inode *before, const struct inode *after) {
        if (before->mode != after->mode)
                inode->mode = after->mode;
        if (before->uid != after->uid)
                inode->uid = after->uid;
        if (before->gid != after->gid)
                inode->gid = after->gid;
        if (!timestamp_equal(before->atime, after->atime))
                inode->atime = after->atime;
        if (!timestamp_equal(before->mtime, after->mtime))
                inode->mtime = after->mtime;
        if (!timestamp_equal(before->ctime, after->ctime))
                inode->ctime = after->ctime;
}

void apply_attributes(struct draft *draft, const struct subject *subject) {
        struct draft_object *object = subject->object;

        if (!subject->inode.created)
                merge_inode(&object->inode, &subject->inode.before, &subject->inode.after);
        for (struct reader rest = reader_of(subject->xattrs); reader_more(&rest);) {
                struct change change = read_change(&rest);
                apply_xattr(draft, object, &change.xattr);
        }
        object->changed = true;
}
