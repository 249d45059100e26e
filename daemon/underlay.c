#include "daemon/underlay.h"

#include <sys/stat.h>

#define ENTRY_SIZE_TARGET (256 * KIB)

struct underlay {
        struct view *view;
        const struct object_view *object;
        uint64_t sequence; /* it leaves the overlay with this transaction */
        struct writer changes;
};

/* A journal that takes no more costs what a cache that has lost the records would. */
static void flush(struct underlay *underlay) {
        struct bytes changes = writer_bytes(&underlay->changes);

        if (changes.size > 0 && underlay->object->state.unlinked)
                (void) overlay_apply(underlay->view->overlay, SEQUENCE_NONE, changes);
        else if (changes.size > 0)
                (void) journal_append_underlay(underlay->view->journal, underlay->sequence, changes);
        underlay->changes.size = 0;
}

static void underlay_finish(struct underlay *underlay) {
        flush(underlay);
        writer_release(&underlay->changes);
}

static void add(struct underlay *underlay, const struct change *change) {
        write_change(&underlay->changes, change);
        if (underlay->changes.size >= ENTRY_SIZE_TARGET)
                flush(underlay);
}

static void add_map(struct underlay *underlay) {
        const struct object_view *file = underlay->object;
        struct extent extent, own;

        for (uint64_t offset = 0; offset < file->state.inode.size; offset = extent_end(&extent)) {
                bool is_there = overlay_next_extent(underlay->view->overlay, file->id, offset, &own) > 0 &&
                                own.offset <= offset;

                /* What is not cached is not lost for that: the server may well have it. */
                extent = view_held_extent_at(underlay->view, file, offset, file->state.inode.size);
                if (!is_there && extent.source != EXTENT_LOST)
                        add(underlay, &(struct change){ CHANGE_EXTENT, file->id, .extent = extent });
        }

        /* A later write beyond the end leaves a gap, which must not show the other version. */
        extent = (struct extent){ file->state.inode.size, FILE_SIZE_MAX - file->state.inode.size, EXTENT_HOLE };
        if (extent.length > 0)
                add(underlay, &(struct change){ CHANGE_EXTENT, file->id, .extent = extent });
}

void underlay_keep_map(struct view *view, const struct object_view *file) {
        SCOPED(underlay_finish) struct underlay underlay = { view, file, overlay_inode_data_sequence(&file->state) };

        add_map(&underlay);
}

/* A map lies over one version only. So a file that was not written is held at the one that it has, as if it had been.
 */
static void hold_version(struct underlay *underlay) {
        const struct object_view *file = underlay->object;
        struct inode written = file->state.inode;

        written.data_version = VERSION_SELF;
        add(underlay, &(struct change){ CHANGE_INODE, file->id, .inode = { false, file->state.inode, written } });
        add(underlay, &(struct change){ CHANGE_INODE, file->id, .inode = { false, written, file->state.inode } });
}

static void add_records(struct underlay *underlay, enum record_kind kind) {
        const struct object_view *object = underlay->object;
        struct overlay_record own;
        struct record record;

        for (uint64_t next = 0; view_next_held_record(underlay->view, object, kind, next, &record) > 0;
             next = record.key.position + 1) {
                struct record_key key = { object->id, kind, record.key.position };
                struct reader reader = reader_of(record.value);
                struct change change = { CHANGE_TARGET, object->id, .target = record.value };

                if (kind == RECORD_XATTR)
                        change = (struct change){ CHANGE_XATTR, object->id, .xattr = { .xattr = read_xattr(&reader) } };
                if (!reader.failed && overlay_next_record(underlay->view->overlay, &key, key.position, &own) == 0)
                        add(underlay, &change);
        }
}

void underlay_keep_object(struct view *view, const struct object_view *object) {
        const struct overlay_inode *state = &object->state;
        bool is_file = S_ISREG(state->inode.mode), is_written = state->own & ASPECT_DATA;
        struct inode committed;

        if (object_is_none(state->base) || S_ISDIR(state->inode.mode) ||
            view_committed_inode(view, state->base, &committed) < 0)
                return;
        if (is_file && is_written &&
            (state->unlinked || overlay_inode_data_sequence(state) > journal_retired_sequence(view->journal)))
                underlay_keep_map(view, object);
        if (state->unlinked)
                return;

        SCOPED(underlay_finish) struct underlay underlay = { view, object, state->sequence };
        if (is_file && !is_written) {
                hold_version(&underlay);
                add_map(&underlay);
        }
        add_records(&underlay, RECORD_TARGET);
        add_records(&underlay, RECORD_XATTR);
}

struct sweep {
        struct view *view;
        uint64_t sequence;
        void (*visit)(void *context, const struct object_view *object);
        void *context;
};

static int visit_touched(void *context, const struct overlay_touch *touch) {
        const struct sweep *sweep = context;
        struct object_view object;

        if (view_object(sweep->view, touch->key.object, &object) >= 0 && object.changed_here &&
            object.state.sequence == sweep->sequence)
                sweep->visit(sweep->context, &object);
        return 0;
}

void underlay_visit_changed(struct view *view, void (*visit)(void *context, const struct object_view *object),
                            void *context) {
        struct sweep sweep = { view, journal_retired_sequence(view->journal) + 1, visit, context };

        for (; sweep.sequence <= journal_newest_sequence(view->journal); sweep.sequence++)
                (void) overlay_visit_touches(view->overlay, sweep.sequence, TOUCHED_INODES, visit_touched, &sweep);
}

static void keep_object(void *view, const struct object_view *object) {
        underlay_keep_object(view, object);
}

void underlay_keep_all(struct view *view) {
        underlay_visit_changed(view, keep_object, view);
}
