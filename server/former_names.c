#include "server/former_names.h"

#include "server/draft.h"
#include "server/records.h"

#define KEY_PREFIX_SIZE (1 + sizeof(uint32_t))

static struct row_key name_key(const struct rows *rows, const struct name_loss *loss) {
        struct row_key key = rows_object_key(rows, TABLE_FORMER_NAME, loss->object);

        row_key_add_number(&key, loss->commit);
        row_key_add_number(&key, loss->folder.value);
        row_key_add_number(&key, loss->position);
        return key;
}

static struct row_key holder_key(const struct rows *rows, const struct name_loss *loss) {
        struct row_key key = rows_object_key(rows, TABLE_FORMER_HOLDER, loss->folder);

        row_key_add_number(&key, loss->position);
        row_key_add_number(&key, loss->commit);
        return key;
}

static void put_loss(struct draft *draft, const struct record_key *key, const struct entry *old) {
        struct name_loss loss = { old->child, draft_commit_number(draft), key->object, key->position };
        const struct draft_object *object = draft_get(draft, old->child);
        struct row_key by_object = name_key(&draft->rows, &loss), by_name = holder_key(&draft->rows, &loss);
        struct writer *value = rows_value(&draft->rows);

        write_name(value, old->name);
        write_u8(value, object->names == 0 ? FATE_DELETED : object->gained_name ? FATE_MOVED : FATE_UNLINKED);
        write_timestamp(value, draft->setting.time);
        write_timestamp(value, object->inode.ctime);
        write_row_label(value, draft->setting.client);
        rows_put_value(&draft->rows, &by_object);

        write_object_id(rows_value(&draft->rows), old->child);
        rows_put_value(&draft->rows, &by_name);
}

void former_names_note(struct draft *draft) {
        ARRAY_FOREACH (key, &draft->vacated) {
                struct bytes before, after;

                if (!records_get(draft->stored, key, &before))
                        continue;
                if (!records_get(&draft->rows, key, &after) || !bytes_equal(before, after)) {
                        struct entry old = record_entry(before);
                        put_loss(draft, key, &old);
                }
        }
        rows_fail(&draft->rows, draft->stored->error);
}

static bool decode(struct rows *rows, const struct name_loss *loss, struct reader *value, struct former_name *ret) {
        ret->loss = *loss;
        ret->place = place_of(loss->folder, read_name(value));
        ret->fate = read_choice(value, FATE_MOVED, FATE_DELETED);
        ret->time = read_timestamp(value);
        ret->ctime = read_timestamp(value);
        read_row_label(value, ret->client);
        return rows_decoded(rows, value);
}

bool former_names_get(struct rows *rows, const struct name_loss *loss, struct former_name *ret) {
        struct row_key key = name_key(rows, loss);
        struct reader value;

        return rows_get(rows, &key, &value) && decode(rows, loss, &value, ret);
}

/* Of the row at which a scan stands. */
static uint64_t key_field(const struct row_scan *scan, size_t index) {
        return row_key_number(scan->next.bytes + KEY_PREFIX_SIZE + index * sizeof(uint64_t));
}

static bool next_row(struct rows *rows, struct row_scan *scan, size_t fields) {
        return rows_next(rows, scan, KEY_PREFIX_SIZE + fields * sizeof(uint64_t) - scan->prefix_size);
}

struct row_scan former_names_of(const struct rows *rows, struct object_id object, uint64_t commit) {
        struct row_key prefix = rows_object_key(rows, TABLE_FORMER_NAME, object);

        return row_scan_from(&prefix, commit);
}

bool former_names_next(struct rows *rows, struct row_scan *scan, struct former_name *ret) {
        if (!next_row(rows, scan, 4))
                return false;

        struct name_loss loss = {
                { key_field(scan, 0) }, key_field(scan, 1), { key_field(scan, 2) }, key_field(scan, 3)
        };
        return decode(rows, &loss, &scan->value, ret);
}

struct row_scan former_holders_of_name(const struct rows *rows, struct object_id folder, uint64_t position,
                                       uint64_t commit) {
        struct row_key prefix = rows_object_key(rows, TABLE_FORMER_HOLDER, folder);

        row_key_add_number(&prefix, position);
        return row_scan_from(&prefix, commit);
}

struct row_scan former_holders_in_folder(const struct rows *rows, struct object_id folder) {
        struct row_key prefix = rows_object_key(rows, TABLE_FORMER_HOLDER, folder);

        return row_scan_of(&prefix);
}

bool former_holders_next(struct rows *rows, struct row_scan *scan, struct name_loss *ret) {
        if (!next_row(rows, scan, 3))
                return false;

        *ret = (struct name_loss){
                read_object_id(&scan->value), key_field(scan, 2), { key_field(scan, 0) }, key_field(scan, 1)
        };
        return rows_decoded(rows, &scan->value);
}

static void remove_loss(struct rows *rows, const struct name_loss *loss) {
        struct row_key by_object = name_key(rows, loss), by_name = holder_key(rows, loss);

        rows_remove(rows, &by_object);
        rows_remove(rows, &by_name);
}

void former_names_trim(struct rows *rows, struct object_id object, struct timestamp before, uint64_t expired) {
        struct row_scan scan = former_names_of(rows, object, 0);
        struct former_name name;

        while (former_names_next(rows, &scan, &name) && name.time.seconds < before.seconds &&
               name.loss.commit <= expired)
                remove_loss(rows, &name.loss);
}

void former_names_forget(struct rows *rows, struct object_id object) {
        struct row_scan scan = former_names_of(rows, object, 0);
        struct former_name name;

        while (former_names_next(rows, &scan, &name))
                remove_loss(rows, &name.loss);
}
