#include "daemon/tally.h"
#include "tests/support/chance.h"
#include "tests/support/test.h"

#define IDS 5000

static void assert_agrees(const struct tally *tally, const uint64_t counts[IDS]) {
        bool seen[IDS] = {};
        uint64_t id;

        for (size_t cursor = 0; tally_next(tally, &cursor, &id); seen[id] = true)
                assert_true(id < IDS && !seen[id]);
        for (id = 0; id < IDS; id++) {
                assert_int_equal(tally_get(tally, id), counts[id]);
                assert_int_equal(seen[id], counts[id] != 0);
        }
}

TEST(it_agrees_with_an_array_while_it_grows_and_shrinks) {
        SCOPED(tally_release) struct tally tally = {};
        struct chance chance = { 1 };
        uint64_t counts[IDS] = {};

        assert_agrees(&tally, counts);
        for (unsigned round = 0; round < 12; round++) {
                for (unsigned i = 0; i < 2 * IDS; i++) {
                        uint64_t id = chance_below(&chance, IDS);

                        counts[id] = round % 6 < 3 ? chance_below(&chance, 9) : 0;
                        tally_set(&tally, id, counts[id]);
                }
                assert_agrees(&tally, counts);
        }
}

TEST(it_gives_its_room_back) {
        SCOPED(tally_release) struct tally tally = {};

        for (uint64_t id = 0; id < IDS; id++)
                tally_set(&tally, id, 1);
        assert_in_range(tally.capacity, IDS, 3 * IDS);

        for (uint64_t id = 10; id < IDS; id++)
                tally_set(&tally, id, 0);
        assert_in_range(tally.capacity, 10, 80);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(it_agrees_with_an_array_while_it_grows_and_shrinks),
                cmocka_unit_test(it_gives_its_room_back),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
