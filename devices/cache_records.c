/* An object's keys form one line, by kind and then by position. A covered range is a stretch of that line, so that a
 * whole object is one row. Ranges never overlap or touch, and each is filed under its last point: one seek from any
 * point finds the range that holds it. */
#include "devices/cache_records.h"

#include <endian.h>
#include <errno.h>

#include "devices/cache_index.h"

#define ROW_KEY_SIZE (1 + 4 + 8 + 1 + 8)
#define ROW_KIND_OFFSET (1 + 4 + 8)
/* Added to the kind in a range's key, which puts an object's ranges just behind its records, mostly in one page. */
#define RANGE_MARK 0x80

struct point {
        uint8_t kind;
        uint64_t position;
};

struct range {
        struct point first, last;
};

#define POINT_FIRST ((struct point){ RECORD_INODE, 0 })
#define POINT_LAST ((struct point){ RECORD_KIND_LAST, POSITION_LAST })

/* The rows of one object. */
struct rows {
        struct kv *index;
        uint32_t epoch;
        struct object_id object;
};

struct row_key {
        uint8_t data[ROW_KEY_SIZE];
};

static bool is_before(struct point a, struct point b) {
        return a.kind != b.kind ? a.kind < b.kind : a.position < b.position;
}

static struct point point_after(struct point point) {
        return (struct point){ point.kind + (point.position == POSITION_LAST), point.position + 1 };
}

static struct point point_before(struct point point) {
        return (struct point){ point.kind - (point.position == 0), point.position - 1 };
}

static struct point marked(struct point point) {
        return (struct point){ point.kind + RANGE_MARK, point.position };
}

static bool range_holds(const struct range *range, struct point point) {
        return !is_before(point, range->first) && !is_before(range->last, point);
}

static struct row_key row_key(const struct rows *rows, struct point point) {
        struct row_key key = { { CACHE_ROW_RECORD } };
        uint32_t epoch = htobe32(rows->epoch);
        uint64_t object = htobe64(rows->object.value), position = htobe64(point.position);

        memcpy(key.data + 1, &epoch, sizeof(epoch));
        memcpy(key.data + 1 + sizeof(epoch), &object, sizeof(object));
        key.data[ROW_KIND_OFFSET] = point.kind;
        memcpy(key.data + ROW_KIND_OFFSET + 1, &position, sizeof(position));
        return key;
}

static struct bytes key_bytes(const struct row_key *key) {
        return bytes_of(key->data, sizeof(key->data));
}

/* 1 and the first row within the bounds, or 0. */
static int seek_row(const struct rows *rows, struct range bounds, struct point *ret_point, struct bytes *ret_value) {
        struct row_key first = row_key(rows, bounds.first), last = row_key(rows, bounds.last);
        struct kv_pair row;
        uint64_t position;

        int r = kv_seek(rows->index, key_bytes(&first), key_bytes(&last), &row);
        if (r <= 0)
                return r;
        if (row.key.size != ROW_KEY_SIZE)
                return -EUCLEAN;
        memcpy(&position, row.key.data + ROW_KIND_OFFSET + 1, sizeof(position));
        *ret_point = (struct point){ row.key.data[ROW_KIND_OFFSET], be64toh(position) };
        *ret_value = row.value;
        return 1;
}

static int put_row(const struct rows *rows, struct point point, struct bytes value) {
        struct row_key key = row_key(rows, point);
        return kv_put(rows->index, key_bytes(&key), value);
}

static int remove_row(const struct rows *rows, struct point point) {
        struct row_key key = row_key(rows, point);
        return kv_remove(rows->index, key_bytes(&key));
}

static int remove_rows(const struct rows *rows, struct range bounds) {
        struct bytes value;
        int r;

        while ((r = seek_row(rows, bounds, &bounds.first, &value)) > 0 && (r = remove_row(rows, bounds.first)) >= 0)
                bounds.first = point_after(bounds.first);
        return r;
}

/* 1 and the first range that ends at from or later, or 0. */
static int seek_range(const struct rows *rows, struct point from, struct range *ret) {
        struct reader reader = {};

        int r = seek_row(rows, (struct range){ marked(from), marked(POINT_LAST) }, &ret->last, &reader.rest);
        if (r <= 0)
                return r;
        ret->last.kind -= RANGE_MARK;
        ret->first.kind = read_u8(&reader);
        ret->first.position = read_u64(&reader);
        return reader_finish(&reader) < 0 || is_before(ret->last, ret->first) ? -EUCLEAN : 1;
}

static int put_range(const struct rows *rows, struct range range) {
        SCOPED(writer_release) struct writer value = {};

        write_u8(&value, range.first.kind);
        write_u64(&value, range.first.position);
        return put_row(rows, marked(range.last), writer_bytes(&value));
}

/* Removes the ranges that overlap or touch *span, and widens it to take them in. */
static int absorb_ranges(const struct rows *rows, struct range *span) {
        struct point from = point_before(span->first), to = point_after(span->last);
        struct range met;
        int r;

        while ((r = seek_range(rows, from, &met)) > 0 && !is_before(to, met.first)) {
                r = remove_row(rows, marked(met.last));
                if (r < 0)
                        break;
                if (is_before(met.first, span->first))
                        span->first = met.first;
                if (is_before(span->last, met.last))
                        span->last = met.last;
                from = point_after(met.last);
        }
        return MIN(r, 0);
}

/* Empties the range, and leaves it covered or not. */
static int reset_range(const struct rows *rows, struct range range, bool covered) {
        struct range span = range;

        int r = remove_rows(rows, range);
        if (r >= 0)
                r = absorb_ranges(rows, &span);
        if (r < 0)
                return r;
        if (covered)
                return put_range(rows, span);

        if (is_before(span.first, range.first))
                r = put_range(rows, (struct range){ span.first, point_before(range.first) });
        if (r >= 0 && is_before(range.last, span.last))
                r = put_range(rows, (struct range){ point_after(range.last), span.last });
        return r;
}

int cache_records_find(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t last,
                       struct record *ret) {
        struct rows rows = { index, epoch, first->object };
        struct range wanted = { { first->kind, first->position }, { first->kind, last } };
        struct point end = wanted.last; /* the answer holds if all up to here is covered */
        struct bytes value = {};

        if (last < first->position)
                return 0;
        int found = seek_row(&rows, wanted, &end, &value);
        if (found < 0)
                return found;

        ret->key = *first;
        /* A record vouches for its own position, so a direct hit takes one lookup. */
        if (!found || end.position != first->position) {
                struct range covered;
                int r = seek_range(&rows, wanted.first, &covered);
                if (r < 0)
                        return r;
                if (r == 0 || !range_holds(&covered, wanted.first))
                        return -ENODATA;
                if (!range_holds(&covered, end)) {
                        ret->key.position = covered.last.position + 1;
                        return -ENODATA;
                }
        }
        if (found) {
                ret->key.position = end.position;
                ret->value = value;
        }
        return found;
}

int cache_records_next_known(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t *ret) {
        struct point from = { first->kind, first->position };
        struct range covered;

        int r = seek_range(&(struct rows){ index, epoch, first->object }, from, &covered);
        if (r <= 0 || covered.first.kind > first->kind)
                return MIN(r, 0);
        *ret = is_before(from, covered.first) ? covered.first.position : first->position;
        return 1;
}

int cache_records_cover(struct kv *index, uint32_t epoch, const struct record_key *first, uint64_t last) {
        struct point from = { first->kind, first->position };
        struct range covered;

        int r = seek_range(&(struct rows){ index, epoch, first->object }, from, &covered);
        return r <= 0 ? r : range_holds(&covered, from) && range_holds(&covered, (struct point){ first->kind, last });
}

/* A range that is known to be covered. Puts come in runs, and this spares most of them a lookup. */
struct last_covered {
        struct object_id object;
        struct range range;
};

static int put_if_covered(const struct rows *rows, struct point point, struct bytes value, struct last_covered *last) {
        if (!object_equal(last->object, rows->object) || !range_holds(&last->range, point)) {
                struct range range;
                int r = seek_range(rows, point, &range);
                if (r <= 0 || !range_holds(&range, point))
                        return MIN(r, 0);
                *last = (struct last_covered){ rows->object, range };
        }
        return put_row(rows, point, value);
}

static int apply_item(const struct rows *rows, const struct batch_item *item, struct last_covered *last) {
        struct range range = { { item->key.kind, item->key.position }, { item->key.kind, item->last } };

        switch (item->action) {
        case BATCH_PUT:
                return put_if_covered(rows, range.first, item->value, last);
        case BATCH_DELETE:
                return remove_row(rows, range.first);
        case BATCH_COVER:
                *last = (struct last_covered){ rows->object, range };
                return reset_range(rows, range, true);
        case BATCH_COVER_OBJECT: {
                *last = (struct last_covered){ rows->object, { POINT_FIRST, POINT_LAST } };
                int r = remove_rows(rows, (struct range){ POINT_FIRST, marked(POINT_LAST) });
                return r < 0 ? r : put_range(rows, last->range);
        }
        case BATCH_FORGET:
                *last = (struct last_covered){};
                return reset_range(rows, range, false);
        }
        return -EBADMSG;
}

int cache_records_apply(struct kv *index, uint32_t epoch, struct bytes items) {
        struct reader reader = reader_of(items);
        struct last_covered last = {};
        int r = 0;

        while (r >= 0 && reader_more(&reader)) {
                struct batch_item item = read_batch_item(&reader);
                struct rows rows = { index, epoch, item.key.object };
                r = reader.failed ? -EBADMSG : apply_item(&rows, &item, &last);
        }
        return r;
}

int cache_records_sweep(struct kv *index, uint32_t epoch, size_t limit) {
        struct row_key first = row_key(&(struct rows){}, (struct point){});
        /* No row has kind 0, so this lies below all of the epoch. */
        struct row_key last = row_key(&(struct rows){ .epoch = epoch }, (struct point){});
        struct kv_pair row;

        for (size_t count = 0; count < limit; count++) {
                int r = kv_seek(index, key_bytes(&first), key_bytes(&last), &row);
                if (r <= 0)
                        return r;
                r = kv_remove(index, row.key);
                if (r < 0)
                        return r;
        }
        return 0;
}

int cache_records_next_held(struct kv *index, uint32_t epoch, const struct record_key *first, struct record *ret) {
        struct range bounds = { { first->kind, first->position }, { first->kind, POSITION_LAST } };
        struct record record = { *first };
        struct point found;

        int r = seek_row(&(struct rows){ index, epoch, first->object }, bounds, &found, &record.value);
        if (r > 0) {
                record.key.position = found.position;
                *ret = record;
        }
        return r;
}

struct object_id cache_records_object_of_row(struct bytes key) {
        uint64_t object;

        if (key.size != ROW_KEY_SIZE || key.data[0] != CACHE_ROW_RECORD)
                return OBJECT_NONE;
        memcpy(&object, key.data + ROW_KIND_OFFSET - sizeof(object), sizeof(object));
        return (struct object_id){ be64toh(object) };
}

int cache_records_next_object(struct kv *index, uint32_t epoch, struct object_id after, struct object_id *ret) {
        struct point beyond = { UINT8_MAX, POSITION_LAST };
        struct row_key first = row_key(&(struct rows){ index, epoch, after }, beyond);
        struct row_key last = row_key(&(struct rows){ index, epoch, { UINT64_MAX } }, beyond);
        struct kv_pair row;

        int r = kv_seek(index, key_bytes(&first), key_bytes(&last), &row);
        if (r <= 0)
                return r;
        *ret = cache_records_object_of_row(row.key);
        return ret->value > after.value ? 1 : -EUCLEAN;
}

int cache_records_forget(struct kv *index, uint32_t epoch, struct object_id object) {
        return remove_rows(&(struct rows){ index, epoch, object }, (struct range){ POINT_FIRST, marked(POINT_LAST) });
}

/* 1 and the first stretch within bounds that source covers and target does not, or 0. */
static int next_lack(const struct rows *source, const struct rows *target, struct range bounds, struct range *ret) {
        struct range lack, held;

        while (!is_before(bounds.last, bounds.first)) {
                int r = seek_range(source, bounds.first, &lack);
                if (r <= 0 || is_before(bounds.last, lack.first))
                        return MIN(r, 0);
                if (is_before(lack.first, bounds.first))
                        lack.first = bounds.first;
                if (is_before(bounds.last, lack.last))
                        lack.last = bounds.last;

                r = target ? seek_range(target, lack.first, &held) : 0;
                if (r < 0)
                        return r;
                if (r > 0 && range_holds(&held, lack.first)) {
                        bounds.first = point_after(held.last);
                        continue;
                }
                if (r > 0 && !is_before(lack.last, held.first))
                        lack.last = point_before(held.first);
                *ret = lack;
                return 1;
        }
        return 0;
}

/* Appends the records of a range until items has reached limit. It then gives 1, and cuts the range short. */
static int export_records(const struct rows *rows, struct range *range, size_t limit, struct writer *items) {
        struct range rest = *range;
        struct bytes value;
        int r;

        for (bool any = false; (r = seek_row(rows, rest, &rest.first, &value)) > 0; any = true) {
                if (any && items->size >= limit) {
                        range->last = point_before(rest.first);
                        break;
                }
                write_batch_item(items, &(struct batch_item){ BATCH_PUT,
                                                              { rows->object, rest.first.kind, rest.first.position },
                                                              .value = value });
                rest.first = point_after(rest.first);
                if (is_before(rest.last, rest.first))
                        return 0;
        }
        return r;
}

static void write_covers(struct writer *items, struct object_id object, struct range range) {
        if (!is_before(POINT_FIRST, range.first) && !is_before(range.last, POINT_LAST)) {
                write_batch_item(items, &(struct batch_item){ BATCH_COVER_OBJECT, { object, RECORD_INODE } });
                return;
        }
        for (unsigned kind = range.first.kind; kind <= range.last.kind; kind++)
                write_batch_item(items, &(struct batch_item){
                                                BATCH_COVER,
                                                { object, kind, kind == range.first.kind ? range.first.position : 0 },
                                                kind == range.last.kind ? range.last.position : POSITION_LAST });
}

int cache_records_export(const struct record_source *source, const struct record_source *target,
                         struct record_key *next, enum record_kind last, size_t limit, struct writer *items) {
        struct rows from = { source->index, source->epoch, next->object };
        struct rows to = { target ? target->index : NULL, target ? target->epoch : 0, next->object };
        struct range bounds = { { next->kind, next->position }, { last, POSITION_LAST } }, lack;
        SCOPED(writer_release) struct writer records = {};
        int r;

        while ((r = next_lack(&from, target ? &to : NULL, bounds, &lack)) > 0) {
                records.size = 0;
                r = export_records(&from, &lack, limit - MIN(limit, items->size), &records);
                if (r < 0)
                        break;
                write_covers(items, next->object, lack);
                write_raw(items, records.data, records.size);

                bounds.first = point_after(lack.last);
                if (r > 0) {
                        next->kind = bounds.first.kind;
                        next->position = bounds.first.position;
                        break;
                }
        }
        return r;
}

bool batch_continues(const struct batch *batch, struct cursor cursor) {
        return batch->from.commit != 0 && cursor_equal(batch->from, cursor);
}

static const uint8_t standing_key[] = { CACHE_ROW_STANDING };

int cache_records_get_standing(struct kv *index, struct standing *ret) {
        struct standing standing = {};
        struct reader reader = {};

        int r = kv_get(index, bytes_of(standing_key, sizeof(standing_key)), &reader.rest);
        if (r < 0)
                return r;
        if (r > 0) {
                standing.epoch = read_u32(&reader);
                standing.cursor = read_cursor(&reader);
                standing.since = read_u64(&reader);
        }
        if (reader_finish(&reader) < 0)
                return -EUCLEAN;
        *ret = standing;
        return 0;
}

int cache_records_put_standing(struct kv *index, const struct standing *standing) {
        SCOPED(writer_release) struct writer value = {};

        write_u32(&value, standing->epoch);
        write_cursor(&value, standing->cursor);
        write_u64(&value, standing->since);
        return kv_put(index, bytes_of(standing_key, sizeof(standing_key)), writer_bytes(&value));
}
