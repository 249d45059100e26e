#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "tests/sim/cache_rig.h"

/* Fifty chunks, in packs of four. */
#define SIZE MIB
#define FILE_ID 100

static void fill_all(struct rig *rig, uint8_t first, uint8_t last) {
        for (unsigned number = first; number <= last; number++) {
                rig_fill(rig, number);
                if (number % 3 == 0 || number == last)
                        assert_ok(rig_flush(rig));
                assert_true(rig_used(rig) <= rig->size);
        }
}

static unsigned count_held(struct rig *rig, uint8_t first, uint8_t last) {
        unsigned count = 0;

        for (unsigned number = first; number <= last; number++)
                count += rig_read_chunk(rig, number) >= 0;
        return count;
}

TEST(nothing_goes_below_nine_tenths) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        fill_all(rig, 1, 45);
        assert_int_equal(count_held(rig, 1, 45), 45);
        fill_all(rig, 46, 47);
        assert_false(rig_may_hold(rig, 1));
        assert_in_range(rig_used(rig), SIZE * 7 / 10, SIZE * 9 / 10);
}

TEST(one_pass_over_much_data_leaves_what_was_used_twice) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        fill_all(rig, 1, 40);
        for (uint8_t number = 1; number <= 40; number += 2)
                rig_use(rig, number);
        assert_ok(rig_flush(rig));
        rig_reopen(rig);

        fill_all(rig, 41, 255);
        for (uint8_t number = 1; number <= 40; number++)
                assert_int_equal(rig_read_chunk(rig, number), number % 2 ? 0 : -ENOENT);
        assert_int_equal(count_held(rig, 246, 255), 10);
}

TEST(a_new_working_set_takes_the_place_of_the_old) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        for (uint8_t first = 1; first < 200; first += 25)
                for (unsigned round = 0; round < 3; round++)
                        for (uint8_t number = first; number < first + 25; number++)
                                if (rig_may_hold(rig, number))
                                        rig_use(rig, number);
                                else
                                        fill_all(rig, number, number);
        assert_int_equal(count_held(rig, 1, 100), 0);
        assert_in_range(count_held(rig, 176, 200), 20, 25);
}

TEST(pinned_chunks_stay_though_they_share_their_packs) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        rig_learn_file(rig, FILE_ID, 1, 46);
        rig_pin(rig, FILE_ID);
        for (uint8_t number = 1; number <= 46; number++) {
                rig_fill(rig, number);
                fill_all(rig, 100 + 2 * number, 101 + 2 * number);
        }
        assert_int_equal(count_held(rig, 1, 46), 46);
        rig_reopen_without_index(rig);
        fill_all(rig, 200, 230);
        assert_int_equal(count_held(rig, 1, 46), 46);

        charter_remove_rule(&rig->charter, 0);
        cache_set_charter(rig->cache, &rig->charter);
        fill_all(rig, 231, 255);
        assert_int_equal(count_held(rig, 246, 255), 10);
}

TEST(a_cache_that_is_full_of_pins_keeps_to_its_size_and_says_so) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        rig_learn_file(rig, FILE_ID, 1, 60);
        rig_pin(rig, FILE_ID);
        fill_all(rig, 1, 45);
        assert_false(cache_condition(rig->cache).crowded);
        fill_all(rig, 46, 60);
        assert_true(cache_condition(rig->cache).crowded);
        assert_int_equal(count_held(rig, 1, 49), 49);
        assert_in_range(cache_condition(rig->cache).capacity, 45 * CHUNK_SIZE,
                        49 * cache_room_for_chunk(CHUNK_SIZE) + CHUNK_SIZE);
}

TEST(affinity_only_gives_up_all_else) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        rig_learn_file(rig, FILE_ID, 3, 4);
        fill_all(rig, 1, 10);
        rig_use(rig, 1);
        rig->charter.policy = POLICY_AFFINITY_ONLY;
        rig_pin(rig, FILE_ID);
        assert_ok(rig_flush(rig));
        assert_int_equal(count_held(rig, 3, 6), 4);
        assert_int_equal(count_held(rig, 1, 10), 4);
}

TEST(a_stick_leaves_its_medium_some_room) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *rig = rig_new_with_stick(1, GIB, stick);

        virtual_disk_set_capacity(stick, 2 * MIB);
        fill_all(rig, 1, 255);
        assert_in_range(virtual_disk_counters(stick).used, 1, 2 * MIB * 96 / 100);
        assert_ok(rig_read_chunk(rig, 255));
}

static bool knows_file(struct rig *rig, uint64_t object) {
        return cache_covers(rig->cache, &(struct record_key){ { object }, RECORD_INODE }, 0);
}

TEST(metadata_outlasts_data_and_keeps_to_its_share) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        rig_learn_file(rig, FILE_ID, 1, 1);
        fill_all(rig, 1, 200);
        assert_true(!rig_may_hold(rig, 1) && knows_file(rig, FILE_ID));

        rig_learn_file(rig, FILE_ID + 1, 200, 1);
        rig_learn_file(rig, FILE_ID + 2, 2, 1);
        rig_pin(rig, FILE_ID + 2);
        for (uint64_t object = 1000; object < 6000; object++) {
                rig_learn_file(rig, object, 3, 1);
                if (object % 100 == 0)
                        assert_ok(rig_flush(rig));
                assert_true(rig_used(rig) <= SIZE);
        }
        assert_false(knows_file(rig, FILE_ID) || knows_file(rig, 1000));
        assert_true(knows_file(rig, FILE_ID + 1) && knows_file(rig, FILE_ID + 2) && knows_file(rig, 5999));
        assert_ok(rig_read_chunk(rig, 200));
}

TEST(a_change_that_meets_the_eviction_of_its_object_leaves_no_stale_record) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, SIZE);

        rig_fetch(rig, 2);
        for (uint64_t object = 1000; object < 2000; object++)
                rig_learn_file(rig, object, 3, 1);
        rig_start_flush(rig);
        rig_change(rig, 2);
        rig_settle(rig);

        rig_change(rig, 2);
        assert_int_equal(rig->cache->operations->find_record(rig->cache, &(struct record_key){ { 2 }, RECORD_LINK }, 0,
                                                             &(struct record){}),
                         -ENODATA);
}

TEST(a_read_finds_a_pinned_chunk_while_eviction_moves_it) {
        for (uint64_t seed = 0; seed < 50; seed++) {
                CLEANUP(rig_free) struct rig *rig = rig_new(seed, SIZE);
                struct reading reading = { .read = { { { 1 } }, CHUNK_SIZE } };

                rig_learn_file(rig, FILE_ID, 1, 1);
                rig_pin(rig, FILE_ID);
                fill_all(rig, 1, 45);
                rig_fill(rig, 46);
                rig_fill(rig, 47);
                rig_start_flush(rig);
                rig_start_read(rig, 1, &reading);
                reading.read.last_resort = true;
                rig_settle(rig);
                assert_true(reading.done && !rig_may_hold(rig, 2));
                assert_ok(reading.result);
                assert_ok(rig_read_chunk(rig, 1));
        }
}

/* Returns whether the fault struck. */
static bool evict_with_power_cut_at(uint64_t seed, uint64_t step, bool on_stick) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = on_stick ? virtual_disk_new(seed) : NULL;
        CLEANUP(rig_free) struct rig *rig = rig_new_with_stick(seed, 400 * KIB, stick);
        struct virtual_disk *medium = stick ?: rig->medium;

        rig_learn_file(rig, FILE_ID, 1, 6);
        rig_pin(rig, FILE_ID);
        for (uint8_t number = 1; number <= 6; number++) {
                rig_fill(rig, number);
                rig_fill(rig, 100 + number);
        }
        assert_ok(rig_flush(rig));

        for (uint8_t number = 110; number < 125; number++)
                rig_fill(rig, number);
        virtual_disk_power_cut_at(medium, step);
        (void) rig_flush(rig);
        bool struck = virtual_disk_fault_struck(medium);
        virtual_disk_power_cut_at(medium, 0);
        virtual_disk_power_cut(medium);

        (seed % 2 ? rig_reopen : rig_reopen_without_index)(rig);
        if (count_held(rig, 1, 6) != 6 || !knows_file(rig, FILE_ID))
                FAIL("pinned data was lost with seed %" PRIu64 ", at step %" PRIu64, seed, step);
        return struck;
}

TEST(pinned_data_survives_a_power_cut_at_every_step_of_eviction) {
        for (uint64_t seed = 0; seed < 8; seed++) {
                uint64_t step = 1;
                while (evict_with_power_cut_at(seed, step, seed >= 4))
                        step++;
                assert_true(step > 40);
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(nothing_goes_below_nine_tenths),
                cmocka_unit_test(one_pass_over_much_data_leaves_what_was_used_twice),
                cmocka_unit_test(a_new_working_set_takes_the_place_of_the_old),
                cmocka_unit_test(pinned_chunks_stay_though_they_share_their_packs),
                cmocka_unit_test(a_cache_that_is_full_of_pins_keeps_to_its_size_and_says_so),
                cmocka_unit_test(affinity_only_gives_up_all_else),
                cmocka_unit_test(a_stick_leaves_its_medium_some_room),
                cmocka_unit_test(metadata_outlasts_data_and_keeps_to_its_share),
                cmocka_unit_test(a_change_that_meets_the_eviction_of_its_object_leaves_no_stale_record),
                cmocka_unit_test(a_read_finds_a_pinned_chunk_while_eviction_moves_it),
                cmocka_unit_test(pinned_data_survives_a_power_cut_at_every_step_of_eviction),
        };
        log_set_level(LOG_LEVEL_SILENT);
        return cmocka_run_group_tests(tests, NULL, NULL);
}
