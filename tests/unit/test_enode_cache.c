/* What is remembered of how files are being read, and how far ahead that leads. */
#include "daemon/enode_cache.h"
#include "tests/support/test.h"

static struct read_pattern *pattern_of(struct enode_cache *cache, uint64_t id, const struct inode *inode) {
        return &enode_cache_get(cache, (struct object_id){ id }, inode)->pattern;
}

TEST(an_enode_is_of_one_version) {
        struct enode_cache *cache = enode_cache_new(MIB);
        struct inode inode = { .size = 100, .data_version = { { 2 } } };

        pattern_of(cache, 1, &inode)->guessed = 50;
        assert_int_equal(pattern_of(cache, 1, &inode)->guessed, 50);
        inode.data_version.bytes[0]++;
        assert_int_equal(pattern_of(cache, 1, &inode)->guessed, 0);
        enode_cache_free(cache);
}

TEST(the_least_recently_used_enode_goes) {
        struct enode_cache *cache = enode_cache_new(4 * KIB);
        struct inode inode = { 0 };

        for (uint64_t id = 2; id < 1000; id++) {
                pattern_of(cache, id, &inode)->guessed = id;
                pattern_of(cache, 1, &inode)->guessed++;
        }
        assert_int_equal(pattern_of(cache, 1, &inode)->guessed, 998);
        assert_int_equal(pattern_of(cache, 999, &inode)->guessed, 999);
        assert_int_equal(pattern_of(cache, 900, &inode)->guessed, 0);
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
                cmocka_unit_test(an_enode_is_of_one_version),
                cmocka_unit_test(the_least_recently_used_enode_goes),
                cmocka_unit_test(the_window_grows_with_a_sequence_and_closes_at_a_jump),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
