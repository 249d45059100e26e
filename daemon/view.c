#include "daemon/view.h"

#include <errno.h>

static int find_committed(struct view *view, struct record_key first, uint64_t last, struct record *ret) {
        int r = device_set_find_record(view->devices, &first, last, ret);
        if (r != -ENODATA)
                return r;
        view->missing = ret->key;
        return -EAGAIN;
}

int view_committed_inode(struct view *view, struct object_id id, struct inode *ret) {
        struct record record;

        int r = find_committed(view, (struct record_key){ id, RECORD_INODE }, 0, &record);
        if (r <= 0)
                return r < 0 ? r : -ESTALE;

        struct reader reader = reader_of(record.value);
        *ret = read_inode(&reader);
        return reader.failed ? -EIO : 0;
}

struct inode view_merge_inode(const struct overlay_inode *state, const struct inode *committed) {
        struct inode merged = state->inode;

        /* An object with unsent changes outlives its deletion elsewhere, here as on the server. */
        unsigned kept = state->own | (committed->links == 0 ? ASPECT_LINKS : 0);
        if ((merged.mode & S_IFMT) == (committed->mode & S_IFMT))
                inode_copy_aspects(&merged, committed, ~kept);
        return merged;
}

int view_object(struct view *view, struct object_id id, struct object_view *ret) {
        struct overlay_inode state = { .base = id };
        struct inode committed;

        int r = overlay_get_inode(view->overlay, id, &state);
        bool changed_here = r > 0;
        if (r == 0)
                r = view_committed_inode(view, id, &state.inode);
        else if (r > 0 && !object_is_none(state.base) && view_committed_inode(view, state.base, &committed) >= 0)
                state.inode = view_merge_inode(&state, &committed);
        if (r < 0)
                return r;

        *ret = (struct object_view){ id, changed_here, state };
        return 0;
}

static int next_in_overlay(struct view *view, const struct object_view *object, enum record_kind kind, uint64_t first,
                           uint64_t last, struct overlay_record *ret) {
        if (!object->changed_here)
                return 0;
        return overlay_next_record(view->overlay, &(struct record_key){ object->id, kind, first }, last, ret);
}

int view_next_record(struct view *view, const struct object_view *object, enum record_kind kind, uint64_t first,
                     uint64_t last, struct record *ret) {
        while (first <= last) {
                struct overlay_record own;
                int found = next_in_overlay(view, object, kind, first, last, &own);
                if (found < 0)
                        return found;

                if (!object_is_none(object->state.base) && (!found || own.record.key.position > first)) {
                        int r = find_committed(view, (struct record_key){ object->state.base, kind, first },
                                               found ? own.record.key.position - 1 : last, ret);
                        if (r != 0)
                                return r;
                }
                if (!found)
                        return 0;
                if (!own.removed) {
                        *ret = own.record;
                        return 1;
                }
                first = own.record.key.position + 1;
        }
        return 0;
}

static int decode_entry(const struct record *record, struct entry *ret) {
        struct reader reader = reader_of(record->value);
        *ret = read_entry(&reader);
        return reader.failed ? -EIO : 1;
}

int view_next_entry(struct view *view, const struct object_view *folder, uint64_t first, struct entry *ret,
                    uint64_t *ret_position) {
        struct record record;

        int r = view_next_record(view, folder, RECORD_ENTRY, MAX(first, NAME_POSITION_FIRST), NAME_POSITION_LAST,
                                 &record);
        if (r <= 0)
                return r;
        *ret_position = record.key.position;
        return decode_entry(&record, ret);
}

static bool has_name(const struct record *record, struct bytes name) {
        struct reader reader = reader_of(record->value);
        return bytes_equal(record->key.kind == RECORD_ENTRY ? read_entry(&reader).name : read_xattr(&reader).name,
                           name);
}

int view_find_name(struct view *view, const struct object_view *object, enum record_kind kind, struct bytes name,
                   bool for_creation, struct record *ret) {
        uint64_t position = name_position(&view->keys, name);
        struct overlay_record found = { 0 };

        int r = next_in_overlay(view, object, kind, position, position, &found);
        if (r == 0 && !object_is_none(object->state.base))
                r = find_committed(view, (struct record_key){ object->state.base, kind, position }, position,
                                   &found.record);
        if (r <= 0)
                return r;

        if (!has_name(&found.record, name))
                return for_creation ? -EXFULL : 0;
        *ret = found.record;
        return !found.removed;
}

int view_find_child(struct view *view, const struct object_view *folder, struct bytes name, bool for_creation,
                    struct object_id *ret) {
        struct entry entry = { .child = OBJECT_NONE };
        struct record record;

        int r = view_find_name(view, folder, RECORD_ENTRY, name, for_creation, &record);
        if (r > 0)
                r = decode_entry(&record, &entry);
        if (r >= 0)
                *ret = entry.child;
        return r;
}

bool view_is_own_version(struct view *view, const struct overlay_inode *state, struct version version) {
        uint64_t sequence = journal_sequence_of(view->journal, version);
        return sequence != 0 && sequence <= state->sequence;
}

/* Unsent writes may only be shown on top of the version that they were made to. A later version is as good if it came
 * from this machine, as it differs only where they hide it. */
static int check_base(struct view *view, const struct overlay_inode *state, uint64_t *ret_size) {
        struct inode committed;

        int r = view_committed_inode(view, state->base, &committed);
        if (r < 0)
                return r;
        if ((state->own & ASPECT_DATA) && !version_equal(committed.data_version, state->base_version) &&
            !view_is_own_version(view, state, committed.data_version))
                return state->unlinked ? -ESTALE : -EBUSY;
        *ret_size = committed.size;
        return 0;
}

/* *extent is a hole on entry; this cuts it short, or replaces it with the data at its start. */
static int find_committed_extent(struct view *view, struct object_id file, uint64_t size, struct extent *extent) {
        uint64_t offset = extent->offset, end = extent_end(extent);
        struct record record;

        /* An extent is kept under its last byte, which can lie anywhere behind the range: a lost one has any length. */
        int r = find_committed(view, (struct record_key){ file, RECORD_EXTENT, offset }, size - 1, &record);
        if (r <= 0)
                return r;

        struct reader reader = reader_of(record.value);
        struct extent next = read_extent(&reader);
        if (reader.failed || extent_end(&next) <= offset)
                return -EIO;
        if (next.offset <= offset)
                *extent = extent_clip(&next, offset, end);
        else
                extent->length = MIN(next.offset, end) - offset;
        return 0;
}

int view_extent_at(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end,
                   struct extent *ret) {
        uint64_t base_size = file->state.inode.size;
        struct extent own;

        int r = file->changed_here ? overlay_next_extent(view->overlay, file->id, offset, &own) : 0;
        if (r < 0)
                return r;
        if (r > 0 && own.offset <= offset) {
                *ret = extent_clip(&own, offset, end);
                return 0;
        }

        struct extent extent = { offset, (r > 0 ? MIN(own.offset, end) : end) - offset, EXTENT_HOLE };
        if (!object_is_none(file->state.base)) {
                r = file->changed_here ? check_base(view, &file->state, &base_size) : 0;
                if (r >= 0 && offset < base_size)
                        r = find_committed_extent(view, file->state.base, base_size, &extent);
                if (r < 0)
                        return r;
        }
        *ret = extent;
        return 0;
}

/* The first position after view->missing that a cache can tell of. */
static bool next_known(struct view *view, uint64_t *ret) {
        return sources_next_known(&view->devices->sources, &view->missing, ret) && *ret > view->missing.position;
}

int view_next_held_record(struct view *view, const struct object_view *object, enum record_kind kind, uint64_t first,
                          struct record *ret) {
        struct object_view own = *object;
        uint64_t known;
        int r;

        own.state.base = OBJECT_NONE;
        while ((r = view_next_record(view, object, kind, first, INT64_MAX, ret)) == -EAGAIN) {
                bool goes_on = next_known(view, &known);

                r = view_next_record(view, &own, kind, first, goes_on ? known - 1 : INT64_MAX, ret);
                if (r != 0 || !goes_on)
                        break;
                first = known;
        }
        return r;
}

struct extent view_held_extent_at(struct view *view, const struct object_view *file, uint64_t offset, uint64_t end) {
        struct extent extent;
        struct record record;
        uint64_t known;

        int r = view_extent_at(view, file, offset, end, &extent);
        if (r >= 0)
                return extent;
        if (file->changed_here && overlay_next_extent(view->overlay, file->id, offset, &extent) > 0)
                end = MIN(end, extent.offset);

        if (r == -EAGAIN && view->missing.kind == RECORD_EXTENT && next_known(view, &known)) {
                /* The first extent that is kept there may start before. */
                if (find_committed(view, (struct record_key){ file->state.base, RECORD_EXTENT, known }, POSITION_LAST,
                                   &record) > 0) {
                        struct reader reader = reader_of(record.value);

                        extent = read_extent(&reader);
                        if (!reader.failed && extent.offset <= offset && offset < extent_end(&extent))
                                return extent_clip(&extent, offset, end);
                        known = extent.offset > offset ? MIN(known, extent.offset) : known;
                }
                end = MIN(end, known);
        }
        return (struct extent){ offset, end - offset, EXTENT_LOST };
}
