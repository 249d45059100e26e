#include "server/origins.h"

#include "server/outcomes.h"

static struct row_key key_of(const struct draft *draft, struct object_id object, enum origin_aspect aspect,
                             struct version version) {
        struct row_key key = rows_object_key(&draft->rows, TABLE_REINSTATED, object);

        row_key_add(&key, &(uint8_t){ aspect }, 1);
        row_key_add(&key, &version, sizeof(version));
        return key;
}

struct origin origin_get(struct draft *draft, struct object_id object, enum origin_aspect aspect,
                         struct version version) {
        struct row_key key = key_of(draft, object, aspect, version);
        struct origin origin = { 0 };
        struct reader value;

        if (!rows_get(&draft->rows, &key, &value)) {
                origin.commit = outcomes_commit_of(&draft->rows, version);
                origin.whole = origin.commit != 0;
                return origin;
        }

        origin.commit = read_u64(&value);
        origin.rank = read_u64(&value);
        origin.lost = read_version(&value);
        origin.whole = read_bool(&value);
        rows_decoded(&draft->rows, &value);
        return origin;
}

void origin_put(struct draft *draft, struct object_id object, enum origin_aspect aspect, struct version version,
                const struct origin *origin) {
        struct row_key key = key_of(draft, object, aspect, version);
        struct writer *value = rows_value(&draft->rows);

        write_u64(value, origin->commit);
        write_u64(value, origin->rank);
        write_version(value, origin->lost);
        write_u8(value, origin->whole);
        rows_put_value(&draft->rows, &key);
}

struct origin origin_of_attributes(struct draft *draft, const struct draft_object *object) {
        struct origin origin = origin_get(draft, object->id, ORIGIN_ATTRIBUTES, draft->transaction);

        if (origin.commit != 0)
                return origin;
        return origin_get(draft, object->id, ORIGIN_ATTRIBUTES, object->inode.meta_version);
}

void origins_carry_over(struct draft *draft) {
        for (const struct draft_object *object = draft->objects; object; object = object->hh.next)
                if (object->changed) {
                        struct origin origin = origin_of_attributes(draft, object);
                        origin_put(draft, object->id, ORIGIN_ATTRIBUTES, draft->transaction, &origin);
                }
}
