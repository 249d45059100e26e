#include "server/draft.h"

#include <errno.h>

#include "server/announcement.h"
#include "server/commit_log.h"
#include "server/conflicts.h"
#include "server/former_names.h"
#include "server/records.h"

void draft_init(struct draft *draft, struct rows *stored, const struct commit_setting *setting,
                struct version transaction) {
        *draft = (struct draft){
                .stored = stored,
                .buffer = kv_buffer_new(stored->kv),
                .setting = *setting,
                .transaction = transaction,
                .stand_in = { .id = OBJECT_ROOT, .inode = { .mode = S_IFDIR }, .names = 1 },
        };
        draft->rows = rows_of(kv_buffer_view(draft->buffer), stored->volume);
        draft->keys = volume_get(&draft->rows).keys;
        draft->state = volume_get_state(&draft->rows);
}

void draft_release(struct draft *draft) {
        struct draft_object *object = draft->objects;

        HASH_CLEAR(hh, draft->objects);
        while (object) {
                struct draft_object *next = object->hh.next;
                free(object);
                object = next;
        }
        free(draft->touched.items);
        free(draft->vacated.items);
        rows_release(&draft->rows);
        kv_buffer_free(draft->buffer);
}

bool draft_require(struct draft *draft, bool condition) {
        /* Rows that have failed find nothing, which is no fault of the transaction. */
        if (!condition && draft->rows.error == 0) {
                draft->invalid = true;
                rows_fail(&draft->rows, -EINVAL);
        }
        return condition && draft->rows.error == 0;
}

static uint64_t draw(struct draft *draft) {
        return checksum(draft->setting.seed + ++draft->draws,
                        bytes_of(&draft->transaction, sizeof(draft->transaction)));
}

static struct draft_object *hold(struct draft *draft, struct object_id id, const struct inode *inode) {
        struct draft_object *object = NEW(struct draft_object);

        object->id = id;
        object->inode = *inode;
        HASH_ADD(hh, draft->objects, id, sizeof(id), object);
        return object;
}

struct draft_object *draft_find(struct draft *draft, struct object_id id) {
        struct draft_object *object;
        struct inode inode;

        HASH_FIND(hh, draft->objects, &id, sizeof(id), object);
        if (object || !records_get_inode(&draft->rows, id, &inode))
                return object;

        object = hold(draft, id, &inode);
        object->was_deleted = inode.links == 0;
        object->names = is_folder(object) ? !object->was_deleted : inode.links;
        object->subfolders = is_folder(object) && inode.links > 2 ? inode.links - 2 : 0;
        return object;
}

struct draft_object *draft_get(struct draft *draft, struct object_id id) {
        struct draft_object *object = draft_find(draft, id);

        if (!object)
                rows_fail(&draft->rows, -EUCLEAN);
        return object && draft->rows.error == 0 ? object : &draft->stand_in;
}

struct draft_object *draft_create(struct draft *draft, struct object_id id, const struct inode *inode) {
        struct draft_object *object = hold(draft, id, inode);

        object->is_new = object->changed = true;
        object->inode.allocated = 0;
        object->inode.data_version = draft->transaction;
        return object;
}

struct object_id draft_unused_id(struct draft *draft) {
        for (;;) {
                struct object_id id = { draw(draft) };

                if (!object_is_none(id) && !draft_find(draft, id))
                        return id;
        }
}

struct place draft_last_name(struct draft *draft, struct draft_object *object) {
        if (object_is_none(object->last_name.folder)) {
                struct row_key key = rows_object_key(&draft->rows, TABLE_LAST_NAME, object->id);
                struct reader value = { 0 };

                rows_get(&draft->rows, &key, &value);
                object->last_name = read_place(&value);
                object->replaced = read_bool(&value);
                rows_decoded(&draft->rows, &value);
        }
        return object->last_name;
}

void draft_touch(struct draft *draft, const struct record_key *key) {
        ARRAY_APPEND(&draft->touched, *key);
}

void draft_put(struct draft *draft, const struct record_key *key, struct bytes value) {
        draft_touch(draft, key);
        records_put(&draft->rows, key, value);
}

void draft_remove(struct draft *draft, const struct record_key *key) {
        draft_touch(draft, key);
        records_remove(&draft->rows, key);
}

static void store_last_name(struct draft *draft, const struct draft_object *object) {
        struct row_key key = rows_object_key(&draft->rows, TABLE_LAST_NAME, object->id);

        if (object->names == 0 && !object_is_none(object->last_name.folder)) {
                struct writer *value = rows_value(&draft->rows);

                write_place(value, &object->last_name);
                write_u8(value, object->replaced);
                rows_put_value(&draft->rows, &key);
        } else if (object->names > 0 && object->was_deleted) {
                rows_remove(&draft->rows, &key);
        }
}

static void store_object(struct draft *draft, struct draft_object *object) {
        object->inode.links = is_folder(object) && object->names > 0 ? 2 + object->subfolders : object->names;
        object->inode.meta_version = draft->transaction;
        write_inode(rows_value(&draft->rows), &object->inode);
        draft_put(draft, &(struct record_key){ object->id, RECORD_INODE, 0 }, writer_bytes(&draft->rows.value));
        store_last_name(draft, object);
}

void draft_finish(struct draft *draft) {
        SCOPED(writer_release) struct writer items = { 0 };
        struct commit_header header = { { draft_commit_number(draft), draw(draft) },
                                        draft->setting.time,
                                        draft->transaction,
                                        .novel = draft->novel };
        struct volume_state state = draft->state;

        for (struct draft_object *object = draft->objects; object; object = object->hh.next)
                if (object->changed)
                        store_object(draft, object);
        former_names_note(draft);
        conflicts_finish(draft);

        /* A commit that no message can hold is not refused for that: those who are behind it start afresh. */
        if (!announce_draft(draft, &items))
                state.horizon = header.cursor.commit;

        memcpy(header.client, draft->setting.client, strnlen(draft->setting.client, LABEL_SIZE_MAX));
        commit_log_append(&draft->rows, &header, writer_bytes(&items));
        state.head = header.cursor;
        volume_put_state(&draft->rows, &state);
}
