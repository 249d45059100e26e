#include "daemon/source_shift.h"

#include <errno.h>

#include "daemon/underlay.h"

struct shift {
        struct callbacks *callbacks;
        const struct sources *before, *after;
        bool differs;                    /* the two may disagree, and not only know more or less */
        ARRAY(struct object_id) folders; /* of which the kernel may have names that no source can vouch for */
};

static int inode_of(const struct sources *sources, struct object_id object, struct bytes *ret) {
        struct record record = {};

        int r = sources_find(sources, &(struct record_key){ object, RECORD_INODE }, 0, &record);
        *ret = r > 0 ? record.value : (struct bytes){};
        return r;
}

/* Tells of the names that these list and others do not. False if they cannot list all. */
static bool compare_names(const struct shift *shift, struct object_id folder, struct object_id base,
                          const struct sources *these, const struct sources *others) {
        struct record record = { { base, RECORD_ENTRY, NAME_POSITION_FIRST } }, other;
        struct overlay_record own;
        bool whole = true;

        for (;; record.key.position++) {
                int r = sources_find(these, &record.key, NAME_POSITION_LAST, &record);
                uint64_t position = record.key.position;

                if (r == 0)
                        return whole;
                if (r < 0) {
                        whole = false;
                        if (!sources_next_known(these, &record.key, &position) || position <= record.key.position)
                                return false;
                        record.key.position = position - 1;
                } else if ((sources_find(others, &record.key, position, &other) <= 0 ||
                            !bytes_equal(record.value, other.value)) &&
                           overlay_next_record(shift->callbacks->view->overlay,
                                               &(struct record_key){ folder, RECORD_ENTRY, position }, position,
                                               &own) == 0) {
                        nodes_notify_entry(shift->callbacks->nodes, folder,
                                           read_entry(&(struct reader){ .rest = record.value }).name);
                }
        }
}

/* Whether a source that has now gone knew any of the folder's names. */
static bool loses_names(const struct shift *shift, struct object_id base) {
        uint64_t known;

        for (size_t i = 0; i < shift->before->count; i++) {
                struct device *device = shift->before->devices[i];

                if (!sources_hold(shift->after, device) &&
                    device->operations->next_known(device, &(struct record_key){ base, RECORD_ENTRY }, &known))
                        return true;
        }
        return false;
}

static void shift_inode(const struct shift *shift, struct object_id id, struct object_id base) {
        struct callbacks *callbacks = shift->callbacks;
        struct bytes was, is;

        int before = inode_of(shift->before, base, &was), after = inode_of(shift->after, base, &is);
        if (before == after && bytes_equal(was, is))
                return;

        struct inode next = read_inode(&(struct reader){ .rest = is });
        if (after > 0)
                callbacks_note_inode(callbacks, base, &next, shift->differs);
        else if (shift->differs && before > 0)
                callbacks_note_collected(callbacks, base);
        if (shift->differs && (after <= 0 || !object_equal(id, base)))
                nodes_notify(callbacks->nodes, id, true);
}

static void shift_object(void *context, struct object_id id) {
        struct shift *shift = context;
        struct overlay_inode state = { .base = id };

        if (overlay_get_inode(shift->callbacks->view->overlay, id, &state) < 0 || object_is_none(state.base))
                return;
        shift_inode(shift, id, state.base);
        if (!shift->differs || nodes_count(shift->callbacks->nodes, id) == 0)
                return;

        (void) compare_names(shift, id, state.base, shift->before, shift->after);
        if (!compare_names(shift, id, state.base, shift->after, shift->before) && loses_names(shift, state.base))
                ARRAY_APPEND(&shift->folders, id);
}

static void shift_unheld(void *context, const struct object_view *object) {
        struct shift *shift = context;

        if (nodes_count(shift->callbacks->nodes, object->id) == 0)
                shift_object(shift, object->id);
}

void source_shift(struct callbacks *callbacks, const struct sources *next) {
        struct sources *sources = &callbacks->view->devices->sources;
        struct shift shift = { callbacks, sources, next, sources->mixed || next->mixed };
        bool gains = false;

        for (size_t i = 0; i < next->count; i++)
                gains |= !sources_hold(sources, next->devices[i]);
        if (shift.differs || gains)
                nodes_visit(callbacks->nodes, shift_object, &shift);
        if (shift.differs)
                underlay_visit_changed(callbacks->view, shift_unheld, &shift);
        *sources = *next;

        ARRAY_FOREACH (folder, &shift.folders)
                announcer_add_entries(callbacks->announcer, *folder);
        free(shift.folders.items);
}

static void doubt_object(void *context, struct object_id id) {
        struct shift *shift = context;

        nodes_notify(shift->callbacks->nodes, id, true);
        ARRAY_APPEND(&shift->folders, id);
}

void source_shift_blindly(struct callbacks *callbacks) {
        struct shift shift = { callbacks };
        struct object_view object;

        nodes_visit(callbacks->nodes, doubt_object, &shift);
        ARRAY_FOREACH (id, &shift.folders)
                if (view_object(callbacks->view, *id, &object) < 0 || S_ISDIR(object.state.inode.mode))
                        announcer_add_entries(callbacks->announcer, *id);
        free(shift.folders.items);
}
