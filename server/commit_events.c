#include "server/commit_events.h"

#include <sys/stat.h>

#include "server/former_names.h"
#include "server/object_paths.h"
#include "server/records.h"

/* What the commit's items say of one object. */
struct changed_object {
        struct object_id id;
        struct inode inode;
        bool is_new, has_entries, has_xattrs;
        size_t first_link, link_count; /* its new names */
};

struct derivation {
        struct rows *rows;
        const struct volume_keys *keys;
        const struct commit_header *header;
        ARRAY(struct changed_object) objects;
        ARRAY(struct link) links;
        ARRAY(struct name_loss) saved_over; /* files whose name went to another file */
        struct commit_events *events;
};

static void take_item(struct derivation *derivation, const struct batch_item *item) {
        size_t count = derivation->objects.count;

        if (count == 0 || !object_equal(derivation->objects.items[count - 1].id, item->key.object))
                ARRAY_APPEND(&derivation->objects,
                             (struct changed_object){ item->key.object, .first_link = derivation->links.count });

        struct changed_object *object = &derivation->objects.items[derivation->objects.count - 1];
        object->is_new |= item->action == BATCH_COVER_OBJECT;
        object->has_entries |= item->key.kind == RECORD_ENTRY;
        object->has_xattrs |= item->key.kind == RECORD_XATTR;
        if (item->action == BATCH_PUT && item->key.kind == RECORD_INODE)
                object->inode = record_inode(item->value);
        if (item->action == BATCH_PUT && item->key.kind == RECORD_LINK) {
                ARRAY_APPEND(&derivation->links, record_link(item->value));
                object->link_count++;
        }
}

static struct payload *path_at(struct rows *rows, const struct place *place, uint64_t commit) {
        struct path path;

        path_of_place(rows, place, commit, &path);
        return payload_copy(path_bytes(&path));
}

/* old is NULL but for a rename. */
static void add_event(struct derivation *derivation, enum event_kind kind, const struct place *place,
                      const struct place *old) {
        uint64_t commit = derivation->header->cursor.commit;
        struct commit_event event = { kind, path_at(derivation->rows, place, commit - (kind == EVENT_DELETED)),
                                      old ? path_at(derivation->rows, old, commit - 1) : NULL };

        ARRAY_APPEND(&derivation->events->all, event);
}

/* Whether the object takes the name from a file that goes: a save by rename. */
static bool note_save(struct derivation *derivation, const struct changed_object *object, const struct place *place) {
        uint64_t commit = derivation->header->cursor.commit;
        struct row_scan scan = former_holders_of_name(derivation->rows, place->folder,
                                                      name_position(derivation->keys, place_name(place)), commit);
        struct former_name former;
        struct name_loss loss;
        struct inode replaced;

        if (S_ISDIR(object->inode.mode) || !former_holders_next(derivation->rows, &scan, &loss) ||
            loss.commit != commit || !former_names_get(derivation->rows, &loss, &former) || former.fate == FATE_MOVED ||
            !records_get_inode(derivation->rows, loss.object, &replaced) || S_ISDIR(replaced.mode))
                return false;
        ARRAY_APPEND(&derivation->saved_over, loss);
        return true;
}

static bool next_loss(struct derivation *derivation, struct row_scan *scan, struct former_name *ret) {
        return former_names_next(derivation->rows, scan, ret) && ret->loss.commit == derivation->header->cursor.commit;
}

static struct row_scan losses_of(const struct derivation *derivation, const struct changed_object *object) {
        return former_names_of(derivation->rows, object->id, derivation->header->cursor.commit);
}

static bool is_written(const struct derivation *derivation, const struct changed_object *object) {
        return S_ISREG(object->inode.mode) &&
               version_equal(object->inode.data_version, derivation->header->transaction);
}

/* Each new name takes the place of one that was lost, as long as there are such. */
static void tell_new_names(struct derivation *derivation, const struct changed_object *object) {
        struct row_scan losses = losses_of(derivation, object);
        struct former_name former;

        for (size_t i = 0; i < object->link_count; i++) {
                const struct link *link = &derivation->links.items[object->first_link + i];
                struct place place = place_of(link->folder, link->name);
                bool saves = note_save(derivation, object, &place);

                if (!next_loss(derivation, &losses, &former)) {
                        add_event(derivation, saves ? EVENT_MODIFIED : EVENT_CREATED, &place, NULL);
                        continue;
                }
                add_event(derivation, EVENT_RENAMED, &place, &former.place);
                if (is_written(derivation, object))
                        add_event(derivation, EVENT_MODIFIED, &place, NULL);
        }
}

static int compare_losses(const void *left, const void *right) {
        const struct name_loss *a = left, *b = right;

        if (!object_equal(a->folder, b->folder))
                return a->folder.value < b->folder.value ? -1 : 1;
        return (a->position > b->position) - (a->position < b->position);
}

/* A change of its entries sets a folder's mtime and ctime alike, also one that was undone before it was sent. A change
 * of attributes sets the ctime alone, or all three times. */
static bool has_only_new_entries(const struct changed_object *object) {
        const struct inode *inode = &object->inode;

        return S_ISDIR(inode->mode) && timestamp_equal(inode->mtime, inode->ctime) &&
               (object->has_entries || !timestamp_equal(inode->atime, inode->ctime));
}

static void tell_the_rest(struct derivation *derivation, const struct changed_object *object) {
        struct row_scan losses = losses_of(derivation, object);
        struct former_name former;
        size_t lost = 0;

        while (next_loss(derivation, &losses, &former))
                if (lost++ >= object->link_count &&
                    !(derivation->saved_over.count > 0 &&
                      bsearch(&former.loss, derivation->saved_over.items, derivation->saved_over.count,
                              sizeof(struct name_loss), compare_losses)))
                        add_event(derivation, EVENT_DELETED, &former.place, NULL);

        if (object->inode.links == 0 || object->is_new || object->link_count > 0)
                return;
        if (is_written(derivation, object))
                add_event(derivation, EVENT_MODIFIED, &(struct place){ object->id }, NULL);
        else if (object->has_xattrs || (lost == 0 && !has_only_new_entries(object)))
                add_event(derivation, EVENT_ATTRIBUTES, &(struct place){ object->id }, NULL);
}

static int compare_events(const void *left, const void *right) {
        const struct commit_event *a = left, *b = right;
        int order = bytes_compare(payload_bytes(a->path), payload_bytes(b->path));

        if (a->kind == EVENT_DELETED || b->kind == EVENT_DELETED)
                return a->kind == b->kind ? -order : a->kind == EVENT_DELETED ? -1 : 1;
        return order != 0 ? order : (b->kind == EVENT_RENAMED) - (a->kind == EVENT_RENAMED);
}

void commit_events_derive(struct rows *rows, const struct volume_keys *keys, const struct commit_header *header,
                          struct commit_events *ret) {
        SCOPED(writer_release) struct writer items = { 0 };
        struct derivation derivation = { rows, keys, header, .events = ret };

        *ret = (struct commit_events){ 0 };
        commit_log_read_page(rows, header->cursor.commit - 1, header->cursor.commit, &items);

        struct reader rest = reader_of(writer_bytes(&items));
        while (reader_more(&rest)) {
                struct batch_item item = read_batch_item(&rest);

                if (!rest.failed)
                        take_item(&derivation, &item);
        }
        rows_decoded(rows, &rest);

        ARRAY_FOREACH (object, &derivation.objects)
                tell_new_names(&derivation, object);
        if (derivation.saved_over.count > 0)
                qsort(derivation.saved_over.items, derivation.saved_over.count, sizeof(struct name_loss),
                      compare_losses);
        ARRAY_FOREACH (object, &derivation.objects)
                tell_the_rest(&derivation, object);
        if (ret->all.count > 0)
                qsort(ret->all.items, ret->all.count, sizeof(*ret->all.items), compare_events);

        free(derivation.objects.items);
        free(derivation.links.items);
        free(derivation.saved_over.items);
}

void commit_events_release(struct commit_events *events) {
        ARRAY_FOREACH (event, &events->all) {
                payload_unref(event->path);
                payload_unref(event->old_path);
        }
        free(events->all.items);
}
