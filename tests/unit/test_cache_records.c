#include <errno.h>

#include "common/kv_buffer.h"
#include "devices/cache_records.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define OBJECTS 3
#define SLOTS 16
#define EPOCH 5

/* What a cache should know of one key. */
enum { UNKNOWN = -1, ABSENT = 0 /* else the record's mark */ };

struct model {
        int slots[OBJECTS][RECORD_KIND_LAST + 1][SLOTS];
};

/* The slots are the positions at both ends. One in the middle stands for all between, and so is no end of a range. */
#define MIDDLE (SLOTS / 2)

static uint64_t position_of(size_t slot) {
        return slot <= MIDDLE ? slot : POSITION_LAST - (SLOTS - 1 - slot);
}

static size_t any_slot(struct chance *chance) {
        size_t slot = chance_below(chance, SLOTS - 1);
        return slot + (slot >= MIDDLE);
}

static void fill(int slots[SLOTS], size_t first, size_t last, int value) {
        while (first <= last)
                slots[first++] = value;
}

/* Links, which may lie at any position, take the puts; the kinds on either side of them only get ranges. */
static void add_item(struct writer *items, struct model *model, struct chance *chance) {
        SCOPED(writer_release) struct writer value = {};
        size_t object = chance_below(chance, OBJECTS), a = any_slot(chance), b = any_slot(chance);
        size_t first = MIN(a, b), last = MAX(a, b);
        uint64_t choice = chance_below(chance, 40);
        enum record_kind kind = choice < 20 ? chance_between(chance, RECORD_TARGET, RECORD_XATTR) : RECORD_LINK;
        struct batch_item item = { .key = { { object + 1 }, kind, position_of(first) }, .last = position_of(last) };
        int *slots = model->slots[object][kind];

        if (choice == 0) {
                item.action = BATCH_COVER_OBJECT;
                memset(model->slots[object], ABSENT, sizeof(model->slots[object]));
        } else if (choice < 20) {
                item.action = choice < 12 ? BATCH_COVER : BATCH_FORGET;
                fill(slots, first, last, choice < 12 ? ABSENT : UNKNOWN);
        } else {
                int mark = choice < 35 ? (int) chance_between(chance, OBJECTS + 1, 1000) : ABSENT;
                if (mark != ABSENT)
                        write_link(&value, &(struct link){ { mark }, bytes_of_string("name") });
                item.action = mark != ABSENT ? BATCH_PUT : BATCH_DELETE;
                item.key.position = position_of(a);
                item.value = writer_bytes(&value);
                slots[a] = slots[a] == UNKNOWN ? UNKNOWN : mark;
        }
        write_batch_item(items, &item);
}

static void check_find(struct kv *index, const struct model *model, struct chance *chance) {
        size_t object = chance_below(chance, OBJECTS), a = any_slot(chance), b = any_slot(chance);
        size_t slot = MIN(a, b), last = MAX(a, b);
        enum record_kind kind = chance_between(chance, RECORD_INODE, RECORD_KIND_LAST);
        struct record_key first = { { object + 1 }, kind, position_of(slot) };
        const int *slots = model->slots[object][kind];
        struct record found;

        while (slot <= last && slots[slot] == ABSENT)
                slot++;
        int r = cache_records_find(index, EPOCH, &first, position_of(last), &found);
        assert_int_equal(r, slot > last ? 0 : slots[slot] == UNKNOWN ? -ENODATA : 1);
        if (r == 0)
                return;
        assert_true(object_equal(found.key.object, first.object) && found.key.kind == kind);
        assert_true(found.key.position == position_of(slot));
        if (r > 0) {
                struct reader reader = reader_of(found.value);
                assert_int_equal(read_link(&reader).folder.value, slots[slot]);
        }
}

TEST(ranges_and_records_agree_with_a_model) {
        for (uint64_t seed = 0; seed < 30; seed++) {
                CLEANUP(kv_buffer_free) struct kv_buffer *index = kv_buffer_new(NULL);
                struct chance chance = { seed };
                struct model model;

                memset(&model, UNKNOWN, sizeof(model));
                for (unsigned round = 0; round < 200; round++) {
                        SCOPED(writer_release) struct writer items = {};
                        for (uint64_t count = chance_below(&chance, 8); count > 0; count--)
                                add_item(&items, &model, &chance);
                        assert_ok(cache_records_apply(kv_buffer_view(index), EPOCH, writer_bytes(&items)));
                        for (unsigned i = 0; i < 40; i++)
                                check_find(kv_buffer_view(index), &model, &chance);
                }
        }
}

static void fill_randomly(struct kv *index, struct model *model, struct chance *chance) {
        SCOPED(writer_release) struct writer items = {};

        memset(model, UNKNOWN, sizeof(*model));
        for (unsigned i = 0; i < 60; i++)
                add_item(&items, model, chance);
        assert_ok(cache_records_apply(index, EPOCH, writer_bytes(&items)));
}

static size_t export_all(struct kv *source, struct kv *target, size_t limit) {
        struct object_id object = OBJECT_NONE;
        size_t size = 0;

        while (cache_records_next_object(source, EPOCH, object, &object) > 0)
                for (struct record_key next = { object, RECORD_INODE };;) {
                        SCOPED(writer_release) struct writer items = {};

                        int r = cache_records_export(&(struct record_source){ source, EPOCH },
                                                     &(struct record_source){ target, EPOCH }, &next, RECORD_KIND_LAST,
                                                     limit, &items);
                        assert_ok(r);
                        assert_ok(cache_records_apply(target, EPOCH, writer_bytes(&items)));
                        size += items.size;
                        if (r == 0)
                                break;
                }
        return size;
}

TEST(an_export_fills_exactly_the_gaps_of_its_target) {
        for (uint64_t seed = 0; seed < 200; seed++) {
                CLEANUP(kv_buffer_free) struct kv_buffer *source = kv_buffer_new(NULL), *target = kv_buffer_new(NULL);
                struct chance chance = { seed };
                struct model from, to;

                fill_randomly(kv_buffer_view(source), &from, &chance);
                fill_randomly(kv_buffer_view(target), &to, &chance);
                export_all(kv_buffer_view(source), kv_buffer_view(target), chance_below(&chance, 200));
                assert_int_equal(export_all(kv_buffer_view(source), kv_buffer_view(target), KIB), 0);

                for (size_t object = 0; object < OBJECTS; object++)
                        for (size_t kind = RECORD_INODE; kind <= RECORD_KIND_LAST; kind++)
                                for (size_t slot = 0; slot < SLOTS; slot++)
                                        if (to.slots[object][kind][slot] == UNKNOWN)
                                                to.slots[object][kind][slot] = from.slots[object][kind][slot];
                for (unsigned i = 0; i < 400; i++)
                        check_find(kv_buffer_view(target), &to, &chance);
        }
}

static size_t count_rows(struct kv *index) {
        uint8_t key[KV_KEY_SIZE_MAX];
        struct kv_pair row;
        size_t count = 0;

        for (size_t size = 0; kv_seek(index, bytes_of(key, size), bytes_of_string("\xff"), &row) > 0; count++)
                size = kv_key_after(row.key, key);
        return count;
}

static void apply(struct kv *index, uint32_t epoch, struct batch_item item) {
        SCOPED(writer_release) struct writer items = {};
        write_batch_item(&items, &item);
        assert_ok(cache_records_apply(index, epoch, writer_bytes(&items)));
}

TEST(a_whole_object_is_one_row_and_ranges_grow_together) {
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(NULL);
        struct kv *index = kv_buffer_view(buffer);
        struct record_key key = { OBJECT_ROOT, RECORD_EXTENT, 100 };

        apply(index, EPOCH, (struct batch_item){ BATCH_COVER_OBJECT, key });
        assert_int_equal(count_rows(index), 1);
        apply(index, EPOCH, (struct batch_item){ BATCH_FORGET, key, 200 });
        assert_int_equal(count_rows(index), 2);
        apply(index, EPOCH, (struct batch_item){ BATCH_COVER, key, 200 });
        assert_int_equal(count_rows(index), 1);
}

TEST(a_sweep_removes_only_earlier_epochs) {
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(NULL);
        struct kv *index = kv_buffer_view(buffer);
        struct record_key key = { OBJECT_ROOT, RECORD_INODE, 0 };
        struct record found;

        for (uint32_t epoch = 0; epoch <= EPOCH; epoch++) {
                assert_int_equal(cache_records_find(index, epoch, &key, 0, &found), -ENODATA);
                apply(index, epoch, (struct batch_item){ BATCH_COVER_OBJECT, key });
        }
        assert_ok(cache_records_sweep(index, EPOCH, 2));
        assert_int_equal(count_rows(index), EPOCH - 1);
        assert_ok(cache_records_sweep(index, EPOCH, SIZE_MAX));
        assert_int_equal(count_rows(index), 1);
        assert_int_equal(cache_records_find(index, EPOCH, &key, 0, &found), 0);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(ranges_and_records_agree_with_a_model),
                cmocka_unit_test(an_export_fills_exactly_the_gaps_of_its_target),
                cmocka_unit_test(a_whole_object_is_one_row_and_ranges_grow_together),
                cmocka_unit_test(a_sweep_removes_only_earlier_epochs),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
