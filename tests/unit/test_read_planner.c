/* The decisions on the read path: which device, what is known of it, and how far ahead. */
#include "daemon/read_planner.h"
#include "tests/support/test.h"

enum { NETWORK, FLASH, STICK, DEVICE_COUNT };

static struct device_prospect prospect(bool over_network, usec_t latency, usec_t per_mebibyte) {
        struct device_prospect made = { true, over_network,
                                        .estimator = over_network ? estimator_for_network() : estimator_for_storage() };
        estimator_add_latency(&made.estimator, latency);
        estimator_add_transfer(&made.estimator, MIB, per_mebibyte);
        return made;
}

static void assert_order(size_t size, const struct device_prospect prospects[DEVICE_COUNT], const char *expected) {
        char got[DEVICE_COUNT + 1] = "";
        size_t order[DEVICE_COUNT], count = read_planner_rank(size, prospects, DEVICE_COUNT, order);

        for (size_t i = 0; i < count; i++)
                got[i] = "NFS"[order[i]];
        assert_string_equal(got, expected);
}

TEST(the_order_depends_on_the_size_of_the_read) {
        struct device_prospect prospects[] = {
                [NETWORK] = prospect(true, 30 * MILLISECOND, 10 * MILLISECOND),
                [FLASH] = prospect(false, MILLISECOND, 2 * MILLISECOND),
                [STICK] = prospect(false, 2 * MILLISECOND, SECOND),
        };
        assert_order(4 * KIB, prospects, "FSN");
        assert_order(256 * KIB, prospects, "FNS");
}

TEST(a_network_that_is_only_a_little_faster_loses) {
        struct device_prospect prospects[] = {
                [NETWORK] = prospect(true, 100, MILLISECOND),
                [FLASH] = prospect(false, MILLISECOND, 2 * MILLISECOND),
                [STICK] = { 0 },
        };
        assert_order(128 * KIB, prospects, "FN");
}

TEST(a_device_that_lacks_the_file_comes_last) {
        struct device_prospect prospects[] = {
                [NETWORK] = prospect(true, SECOND, SECOND),
                [FLASH] = prospect(false, MILLISECOND, MILLISECOND),
                [STICK] = prospect(false, 9 * MILLISECOND, MILLISECOND),
        };
        prospects[FLASH].presence = PRESENCE_ABSENT;
        assert_order(4 * KIB, prospects, "SNF");
}

TEST(an_enode_is_of_one_version) {
        struct enode_cache *cache = enode_cache_new(MIB);
        struct inode inode = { .size = 100, .data_version = { { 2 } } };

        struct enode *enode = enode_cache_get(cache, OBJECT_ROOT, &inode);
        enode_note(enode, FLASH, 100, true);
        enode_note(enode, STICK, 10, true);
        enode = enode_cache_get(cache, OBJECT_ROOT, &inode);
        assert_int_equal(enode->presence[FLASH], PRESENCE_WHOLE);
        assert_int_equal(enode->presence[STICK], PRESENCE_PARTIAL);

        inode.data_version.bytes[0]++;
        assert_null(enode_cache_find(cache, OBJECT_ROOT, inode.data_version));
        assert_int_equal(enode_cache_get(cache, OBJECT_ROOT, &inode)->presence[FLASH], PRESENCE_UNKNOWN);
        enode_cache_free(cache);
}

TEST(the_least_recently_used_enode_goes) {
        struct enode_cache *cache = enode_cache_new(4 * KIB);
        struct inode inode = { 0 };

        for (uint64_t id = 2; id < 1000; id++) {
                enode_cache_get(cache, (struct object_id){ id }, &inode);
                assert_true(id == 2 || enode_cache_find(cache, OBJECT_ROOT, inode.data_version));
                enode_cache_get(cache, OBJECT_ROOT, &inode);
        }
        assert_null(enode_cache_find(cache, (struct object_id){ 900 }, inode.data_version));
        assert_non_null(enode_cache_find(cache, (struct object_id){ 999 }, inode.data_version));
        enode_cache_free(cache);
}

TEST(the_window_grows_with_a_sequence_and_closes_at_a_jump) {
        struct read_pattern pattern = { 0 };
        const uint64_t step = 128 * KIB, limit = 2 * MIB;

        assert_int_equal(read_ahead_note(&pattern, 0, step, limit), step);
        assert_int_equal(read_ahead_note(&pattern, step, step, limit), 6 * step);
        for (uint64_t offset = 2 * step; offset < 4 * MIB; offset += step)
                read_ahead_note(&pattern, offset, step, limit);
        assert_int_equal(read_ahead_note(&pattern, 4 * MIB, step, limit), 4 * MIB + step + limit);
        assert_int_equal(read_ahead_note(&pattern, GIB, step, limit), GIB + step);
        assert_int_equal(pattern.guessed, GIB + step);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_order_depends_on_the_size_of_the_read),
                cmocka_unit_test(a_network_that_is_only_a_little_faster_loses),
                cmocka_unit_test(a_device_that_lacks_the_file_comes_last),
                cmocka_unit_test(an_enode_is_of_one_version),
                cmocka_unit_test(the_least_recently_used_enode_goes),
                cmocka_unit_test(the_window_grows_with_a_sequence_and_closes_at_a_jump),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
