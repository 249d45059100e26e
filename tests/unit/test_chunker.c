#include "common/chunker.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define DATA_SIZE (16 * MIB)

static uint8_t *random_data(void) {
        uint8_t *data = memory_allocate(DATA_SIZE);
        chance_fill(&(struct chance){ 1 }, data, DATA_SIZE);
        return data;
}

static size_t next_cut(const uint8_t *data, size_t offset) {
        return offset + chunker_cut(bytes_of(data + offset, DATA_SIZE - offset));
}

TEST(sizes_keep_to_their_limits_and_average) {
        CLEANUP(free) uint8_t *data = random_data();
        size_t count = 0;

        for (size_t offset = 0, cut; offset < DATA_SIZE; offset = cut, count++) {
                cut = next_cut(data, offset);
                assert_in_range(cut - offset, cut == DATA_SIZE ? 1 : CHUNK_SIZE_MIN, CHUNK_SIZE_MAX);
        }
        assert_in_range(count, DATA_SIZE / (140 * KIB), DATA_SIZE / (116 * KIB));
        assert_int_equal(chunker_cut(bytes_of(data, 0)), 0);
        assert_int_equal(chunker_cut(bytes_of(data, 100)), 100);

        memset(data, 0, DATA_SIZE);
        assert_int_equal(next_cut(data, 0), CHUNK_SIZE_MAX);
}

TEST(cuts_fall_back_in_step_after_a_shift) {
        CLEANUP(free) uint8_t *data = random_data();

        for (size_t shift = 1; shift < 100000; shift *= 7) {
                size_t original = 0, shifted = shift;
                while (original != shifted)
                        if (original < shifted)
                                original = next_cut(data, original);
                        else
                                shifted = next_cut(data, shifted);
                assert_in_range(original, 1, shift < 1000 ? CHUNK_SIZE_MAX : 4 * MIB);
        }
}

/* These lengths follow from the rule in docs/formats/packs.md. */
TEST(the_cuts_are_those_of_the_format) {
        static const size_t expected[] = { 163199, 135498, 112277, 161547, 120532, 132560 };
        CLEANUP(free) uint8_t *data = memory_allocate(DATA_SIZE);
        uint32_t value = 1;
        size_t offset = 0;

        for (size_t i = 0; i < DATA_SIZE; i++) {
                value = value * 1664525 + 1013904223;
                data[i] = value >> 24;
        }
        for (size_t i = 0; i < ELEMENTS(expected); offset += expected[i++])
                assert_int_equal(next_cut(data, offset) - offset, expected[i]);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(sizes_keep_to_their_limits_and_average),
                cmocka_unit_test(cuts_fall_back_in_step_after_a_shift),
                cmocka_unit_test(the_cuts_are_those_of_the_format),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
