#include "common/kv_buffer.h"
#include "common/posix_disk.h"
#include "tests/support/chance.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

#define KEY_COUNT 600

/* In the order of their numbers; each even one is a prefix of the next, which follows it directly. */
static struct bytes key_of(size_t number, uint8_t memory[3]) {
        memory[0] = number / 2 / 256;
        memory[1] = number / 2 % 256;
        memory[2] = 0;
        return bytes_of(memory, 2 + number % 2);
}

/* A value is a run of one byte, as long as a few times that byte; 0 stands for none. */
static struct bytes value_of(uint8_t mark, uint8_t memory[1024]) {
        return bytes_of(memset(memory, mark, 1024), (mark - 1) * 4);
}

static void check_seek(struct kv *view, const uint8_t model[], size_t first, size_t last) {
        uint8_t keys[3][3], value[1024];
        struct kv_pair pair;
        size_t expected = first;

        while (expected <= last && model[expected] == 0)
                expected++;
        assert_int_equal(kv_seek(view, key_of(first, keys[0]), key_of(last, keys[1]), &pair), expected <= last);
        if (expected <= last) {
                assert_bytes_equal(pair.key, key_of(expected, keys[2]));
                assert_bytes_equal(pair.value, value_of(model[expected], value));
        }
}

static void churn(struct kv *view, uint8_t model[], struct chance *chance) {
        uint64_t put_odds = chance_between(chance, 1, 8);

        for (unsigned i = 0; i < 1000; i++) {
                size_t number = chance_below(chance, KEY_COUNT), other = chance_below(chance, KEY_COUNT);
                uint8_t keys[2][3], value[1024];
                struct bytes found;

                assert_int_equal(kv_get(view, key_of(other, keys[1]), &found), model[other] != 0);
                if (!chance_one_in(chance, put_odds)) {
                        model[number] = 0;
                        assert_ok(kv_remove(view, key_of(number, keys[0])));
                } else if (model[other] != 0 && chance_one_in(chance, 2)) {
                        model[number] = model[other];
                        assert_ok(kv_put(view, key_of(number, keys[0]), found));
                } else {
                        model[number] = chance_between(chance, 1, 255);
                        assert_ok(kv_put(view, key_of(number, keys[0]), value_of(model[number], value)));
                }
                check_seek(view, model, other, chance_below(chance, KEY_COUNT));
                check_seek(view, model, other, MIN(other + 3, KEY_COUNT - 1));
        }
}

/* The bottom layer is a real store, which is thus held to the same model. */
TEST(stacked_buffers_and_a_store_agree_with_a_model) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(kv_store_close) struct kv_store *store = NULL;
        struct chance chance = { 1 };
        uint8_t model[KEY_COUNT] = {};

        assert_ok(posix_disk_open(folder, &disk));
        assert_ok(disk_open_store(disk, "store", KV_DURABLE, &store));
        for (unsigned round = 0; round < 40; round++) {
                struct kv *base = NULL;
                assert_ok(kv_begin(store, KV_WRITE, &base));
                churn(base, model, &chance);

                CLEANUP(kv_buffer_free) struct kv_buffer *lower = kv_buffer_new(base);
                churn(kv_buffer_view(lower), model, &chance);
                CLEANUP(kv_buffer_free) struct kv_buffer *upper = kv_buffer_new(kv_buffer_view(lower));
                churn(kv_buffer_view(upper), model, &chance);

                assert_ok(kv_buffer_apply(lower, base));
                kv_buffer_set_base(upper, base);
                churn(kv_buffer_view(upper), model, &chance);
                assert_ok(kv_buffer_apply(upper, base));
                kv_buffer_clear(upper);
                assert_int_equal(kv_buffer_size(upper), 0);
                assert_ok(kv_commit(store, base));
        }
}

TEST(with_no_base_it_is_a_plain_map) {
        CLEANUP(kv_buffer_free) struct kv_buffer *map = kv_buffer_new(NULL);
        struct chance chance = { 2 };
        uint8_t model[KEY_COUNT] = {};

        for (unsigned round = 0; round < 10; round++)
                churn(kv_buffer_view(map), model, &chance);
}

TEST(a_key_that_the_base_lacks_leaves_no_tombstone) {
        CLEANUP(kv_buffer_free) struct kv_buffer *base = kv_buffer_new(NULL);
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(kv_buffer_view(base));
        struct kv *view = kv_buffer_view(buffer);
        struct bytes key = bytes_of_string("key");
        struct kv_pair pair;

        assert_ok(kv_put(view, key, key));
        assert_int_equal(kv_seek(view, (struct bytes){}, key, &pair), 1);
        assert_ok(kv_put(view, pair.key, pair.value));
        assert_int_equal(kv_seek(view, (struct bytes){}, key, &pair), 1);
        assert_ok(kv_remove(view, pair.key));
        assert_int_equal(kv_buffer_size(buffer), 0);
}

TEST(a_seek_steps_over_tombstones_of_the_longest_keys) {
        CLEANUP(kv_buffer_free) struct kv_buffer *base = kv_buffer_new(NULL);
        CLEANUP(kv_buffer_free) struct kv_buffer *buffer = kv_buffer_new(kv_buffer_view(base));
        uint8_t low[KV_KEY_SIZE_MAX], high[KV_KEY_SIZE_MAX];
        struct bytes keys[] = { bytes_of(low, sizeof(low)), bytes_of_string("b"), bytes_of(high, sizeof(high)) };
        struct kv_pair pair;

        memset(low, 0xff, sizeof(low));
        memset(high, 0xff, sizeof(high));
        low[0] = 'a';
        for (size_t i = 0; i < ELEMENTS(keys); i++)
                assert_ok(kv_put(kv_buffer_view(base), keys[i], keys[1]));
        assert_ok(kv_remove(kv_buffer_view(buffer), keys[0]));
        assert_ok(kv_remove(kv_buffer_view(buffer), keys[2]));

        assert_int_equal(kv_seek(kv_buffer_view(buffer), keys[0], keys[2], &pair), 1);
        assert_bytes_equal(pair.key, keys[1]);
        assert_int_equal(kv_seek(kv_buffer_view(buffer), bytes_of_string("c"), keys[2], &pair), 0);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(stacked_buffers_and_a_store_agree_with_a_model),
                cmocka_unit_test(with_no_base_it_is_a_plain_map),
                cmocka_unit_test(a_key_that_the_base_lacks_leaves_no_tombstone),
                cmocka_unit_test(a_seek_steps_over_tombstones_of_the_longest_keys),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
