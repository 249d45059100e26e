#include "server/announcement.h"

#include "server/commit_log.h"
#include "server/records.h"

/* Beyond this, a cache is better off fetching the part of a map that it needs. */
#define LISTED_SIZE_MAX (256 * KIB)

static bool same_kind(const struct record_key *a, const struct record_key *b) {
        return object_equal(a->object, b->object) && a->kind == b->kind;
}

static int compare_keys(const void *left, const void *right) {
        const struct record_key *a = left, *b = right;

        if (!object_equal(a->object, b->object))
                return a->object.value < b->object.value ? -1 : 1;
        if (a->kind != b->kind)
                return a->kind < b->kind ? -1 : 1;
        return (a->position > b->position) - (a->position < b->position);
}

static bool is_unchanged(struct draft *draft, const struct record_key *key, struct bytes value) {
        struct bytes old;

        return !draft_get(draft, key->object)->is_new && records_get(draft->stored, key, &old) &&
               bytes_equal(old, value);
}

static void announce_record(struct draft *draft, const struct record_key *key, struct writer *items) {
        struct batch_item item = { BATCH_PUT, *key };

        if (!records_get(&draft->rows, key, &item.value)) {
                if (!records_get(draft->stored, key, &item.value))
                        return;
                item.action = BATCH_DELETE;
                if (key->kind != RECORD_ENTRY)
                        item.value.size = 0;
        } else if (key->kind == RECORD_LINK && is_unchanged(draft, key, item.value)) {
                /* So that a link in the log is always a name that is new. */
                return;
        }
        write_batch_item(items, &item);
}

/* Of the keys from first up to end, which are of one object and kind. */
static void announce_kind(struct draft *draft, const struct record_key *first, const struct record_key *end,
                          size_t listed_max, struct writer *items) {
        bool may_forget = first->kind == RECORD_EXTENT || first->kind == RECORD_XATTR;
        size_t start = items->size;

        if (first->kind == RECORD_INODE && draft_get(draft, first->object)->is_new)
                write_batch_item(items, &(struct batch_item){ BATCH_COVER_OBJECT, *first });

        for (const struct record_key *key = first; key < end; key++) {
                if (key == first || key->position != key[-1].position)
                        announce_record(draft, key, items);

                if (may_forget && items->size - start > listed_max) {
                        items->size = start;
                        write_batch_item(items, &(struct batch_item){
                                                        BATCH_FORGET, { key->object, key->kind, 0 }, POSITION_LAST });
                        return;
                }
        }
}

static bool announce_all(struct draft *draft, size_t listed_max, struct writer *items) {
        const struct record_key *keys = draft->touched.items;

        for (size_t first = 0, end = 0; first < draft->touched.count; first = end) {
                while (end < draft->touched.count && same_kind(&keys[first], &keys[end]))
                        end++;

                announce_kind(draft, keys + first, keys + end, listed_max, items);
                if (items->size > COMMIT_ITEMS_SIZE_MAX) {
                        items->size = 0;
                        return false;
                }
        }
        return true;
}

bool announce_draft(struct draft *draft, struct writer *items) {
        if (draft->touched.count > 0)
                qsort(draft->touched.items, draft->touched.count, sizeof(*draft->touched.items), compare_keys);
        return announce_all(draft, LISTED_SIZE_MAX, items) || announce_all(draft, 0, items);
}
