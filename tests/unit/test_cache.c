#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "tests/sim/cache_rig.h"

#define FIRST_PACK "cache/packs/0000000000000000.pack"

TEST(what_is_learned_answers_at_once_and_costs_no_write) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, GIB);
        uint64_t steps = virtual_disk_counters(rig->medium).steps;

        assert_false(rig_knows(rig, 1));
        rig_fetch(rig, 1);
        rig_change(rig, 1);
        rig_change(rig, 2);
        assert_true(rig_knows(rig, 1));
        assert_false(rig_knows(rig, 2));
        assert_false(scheduler_step(rig->scheduler, USEC_NEVER));
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
}

TEST(content_cursor_and_id_outlive_the_daemon) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t id = rig->cache->id.value, before = rig_used(rig);

        virtual_disk_power_cut(rig->medium);
        rig_reopen(rig);
        assert_stocked(rig);
        assert_true(rig->cache->id.value == id);
        assert_int_equal(rig_used(rig), before);
        assert_int_equal(rig_read_chunk(rig, 3), -ENOENT);

        uint64_t steps = virtual_disk_counters(rig->medium).steps;
        rig_reopen(rig);
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
}

TEST(a_batch_out_of_step_drops_the_records_but_no_chunk) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig->changed_by[++rig->commit] = 1;
        rig_fetch(rig, 3);
        assert_false(rig_knows(rig, 1));
        assert_ok(rig_flush(rig));
        rig_reopen_without_index(rig);
        assert_true(!rig_knows(rig, 1) && rig_knows(rig, 3));
        assert_ok(rig_read_chunk(rig, 1));

        rig_learn(rig, 0, 4, true);
        assert_true(!rig_knows(rig, 3) && rig_knows(rig, 4));
}

TEST(a_burst_commits_only_what_was_learned_before_it) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig_change(rig, 1);
        rig_start_flush(rig);
        rig_change(rig, 2);
        assert_stocked(rig);
        rig_settle(rig);
        assert_stocked(rig);
        rig_reopen(rig);
        assert_int_equal(rig_commit_of(rig), rig->commit - 1);
        assert_true(rig_knows(rig, 1) && rig_knows(rig, 2));
}

TEST(a_chunk_is_stored_once_and_a_segment_is_not_copied) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig_fill(rig, 1);
        rig_fill(rig, 3);
        rig_hand_over_segment(rig, 3);
        uint64_t written = virtual_disk_counters(rig->medium).written_bytes;
        assert_ok(rig_flush(rig));
        assert_in_range(virtual_disk_counters(rig->medium).written_bytes - written, 1, KIB);
        assert_ok(rig_read_chunk(rig, 3));

        rig_hand_over_segment(rig, 0);
        assert_ok(rig_flush(rig));
        assert_int_equal(rig_count_files(rig, "journal"), 0);
        assert_int_equal(rig_count_files(rig, "cache/packs"), 3);
}

TEST(a_damaged_or_missing_chunk_can_be_filled_again) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        assert_ok(virtual_disk_flip(rig->medium, FIRST_PACK, 1000));
        assert_ok(disk_remove(rig->disk, "cache/packs/0000000000000001.segment"));
        assert_int_equal(rig_read_chunk(rig, 1), -EUCLEAN);
        assert_int_equal(rig_read_chunk(rig, 2), -ENOENT);
        assert_false(rig_may_hold(rig, 1) || rig_may_hold(rig, 2));

        rig_fill(rig, 1);
        rig_fill(rig, 2);
        assert_ok(rig_flush(rig));
        assert_stocked(rig);
        rig_reopen_without_index(rig);
        assert_stocked(rig);
}

TEST(packs_that_vanish_are_forgotten_and_others_are_made) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        assert_ok(disk_remove(rig->disk, FIRST_PACK));
        rig_fill(rig, 3);
        assert_ok(rig_flush(rig));
        rig_reopen(rig);
        assert_false(rig_may_hold(rig, 1));
        assert_ok(rig_read_chunk(rig, 3));
        assert_true(rig_knows(rig, 1));
}

TEST(the_oldest_packs_go_beyond_the_size) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, 512 * KIB);

        assert_stocked(rig);
        for (uint8_t number = 3; number <= 100; number++) {
                rig_fill(rig, number);
                if (number % 5 == 0)
                        assert_ok(rig_flush(rig));
                assert_true(rig_used(rig) <= rig->size);
        }
        assert_true(rig_used(rig) > rig->size * 3 / 4);
        assert_true(virtual_disk_counters(rig->medium).used < rig->size + 32 * KIB);
        assert_false(rig_may_hold(rig, 1) || rig_may_hold(rig, 2) || rig_may_hold(rig, 70));
        for (uint8_t number = 85; number <= 100; number++)
                assert_ok(rig_read_chunk(rig, number));
        assert_true(rig_knows(rig, 1));

        rig->size = 0;
        rig_reopen(rig);
        assert_ok(rig_flush(rig));
        assert_int_equal(rig_count_files(rig, "cache/packs"), 0);
}

TEST(a_missing_or_damaged_index_is_rebuilt) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig_reopen_without_index(rig);
        assert_stocked(rig);
        rig_change(rig, 2);
        assert_ok(rig_flush(rig));
        rig_close_cache(rig);
        assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
        assert_ok(rig_try_open(rig));
        assert_stocked(rig);
}

TEST(a_checkpoint_mends_the_gap_that_a_failed_burst_leaves) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig_fetch(rig, 3);
        virtual_disk_fail_writes(rig->medium, -EIO);
        assert_int_equal(rig_flush(rig), -EIO);
        virtual_disk_fail_writes(rig->medium, 0);
        rig_fetch(rig, 4);
        assert_ok(rig_flush(rig));

        rig_reopen(rig);
        assert_true(rig_knows(rig, 1) && rig_knows(rig, 3) && rig_knows(rig, 4));
        rig_reopen_without_index(rig);
        assert_true(rig_knows(rig, 1) && rig_knows(rig, 3) && rig_knows(rig, 4));
}

TEST(an_index_damaged_in_use_recovers_from_the_packs) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        virtual_disk_fail_reads(rig->medium, -EUCLEAN);
        assert_false(rig_knows(rig, 1) || rig_may_hold(rig, 1));
        virtual_disk_fail_reads(rig->medium, 0);
        rig_settle(rig);
        assert_stocked(rig);

        /* Found in the middle of a batch, and under a burst. */
        rig_start_flush(rig);
        virtual_disk_fail_reads(rig->medium, -EUCLEAN);
        rig_change(rig, 1);
        rig_fetch(rig, 3);
        virtual_disk_fail_reads(rig->medium, 0);
        assert_true(!rig_knows(rig, 1) && rig_knows(rig, 3));
        rig_settle(rig);
        assert_ok(rig_read_chunk(rig, 1));
        assert_ok(rig_flush(rig));
        rig_reopen(rig);
        assert_true(!rig_knows(rig, 1) && rig_knows(rig, 3));
}

TEST(old_chunks_give_way_on_a_disk_that_is_nearly_full) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        virtual_disk_set_capacity(rig->medium, virtual_disk_counters(rig->medium).used + CHUNK_SIZE / 2);
        rig_fill(rig, 4);
        assert_ok(rig_flush(rig));
        assert_ok(rig_read_chunk(rig, 4));
        assert_int_equal(rig_read_chunk(rig, 2), -ENOENT);
        assert_true(rig_knows(rig, 1));
}

TEST(a_full_disk_costs_chunks_but_no_record_and_no_mount) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t before = virtual_disk_counters(rig->medium).used;

        virtual_disk_fail_at(rig->medium, 2, -ENOSPC);
        rig_change(rig, 2);
        rig_fill(rig, 3);
        rig_fill(rig, 4);
        assert_int_equal(rig_flush(rig), -ENOSPC);
        assert_in_range(virtual_disk_counters(rig->medium).used, before, before + KIB);
        assert_stocked(rig);

        virtual_disk_fail_writes(rig->medium, -ENOSPC);
        rig_close_cache(rig);
        assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
        assert_ok(rig_try_open(rig));
        rig_fetch(rig, 3);
        assert_int_equal(rig_flush(rig), -ENOSPC);
        virtual_disk_fail_writes(rig->medium, 0);
        assert_ok(rig_flush(rig));
        rig_reopen(rig);
        assert_true(rig_knows(rig, 3) && !rig_knows(rig, 2));
        assert_ok(rig_read_chunk(rig, 1));
}

TEST(records_that_cannot_be_written_do_not_pile_up) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        static const uint8_t large[XATTR_VALUE_SIZE_MAX];
        SCOPED(writer_release) struct writer value = {}, items = {};
        struct record_key key = { { 2 }, RECORD_XATTR, 100 };

        virtual_disk_fail_writes(rig->medium, -EIO);
        assert_int_equal(rig_flush(rig), -EIO);
        write_xattr(&value, &(struct xattr){ bytes_of_string("user.x"), bytes_of(large, sizeof(large)) });
        for (; rig_knows(rig, 1); key.position++) {
                assert_true(key.position < 1000);
                items.size = 0;
                write_batch_item(&items, &(struct batch_item){ BATCH_PUT, key, .value = writer_bytes(&value) });
                rig->cache->operations->learn(rig->cache, &(struct batch){ rig->cache->operations->cursor(rig->cache),
                                                                           rig->cache->operations->cursor(rig->cache),
                                                                           writer_bytes(&items) });
        }
        assert_true(key.position > 500);
        rig_fetch(rig, 1);
        assert_true(rig_knows(rig, 1));
}

TEST(a_foreign_cache_is_refused_untouched) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig_close_cache(rig);
        uint64_t steps = virtual_disk_counters(rig->medium).steps;
        rig->volume++;
        assert_int_equal(rig_try_open(rig), -EMEDIUMTYPE);
        rig->volume--;
        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 8));
        assert_int_equal(rig_try_open(rig), -EPROTONOSUPPORT);
        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 8));
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
        rig_reopen(rig);
        assert_stocked(rig);
}

TEST(a_cache_of_no_known_volume_starts_empty) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t id = rig->cache->id.value;

        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 12));
        rig_reopen(rig);
        assert_true(rig->cache->id.value != id);
        assert_false(rig_knows(rig, 1) || rig_may_hold(rig, 1));
        assert_int_equal(rig_count_files(rig, "cache/packs"), 0);
}

TEST(closing_finishes_what_is_under_way) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        struct reading reading;

        rig_change(rig, 1);
        rig_start_flush(rig);
        rig_start_read(rig, 1, &reading);
        rig_reopen(rig);
        assert_true(reading.done);
        assert_stocked(rig);
}

/* Returns whether the fault struck. With error 0, it is a power cut. */
static bool burst_with_fault_at(uint64_t seed, uint64_t step, int error) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(seed, 160 * KIB);

        rig_change(rig, 1);
        rig_hand_over_segment(rig, 3);
        for (uint8_t number = 4; number < 10; number++)
                rig_fill(rig, number);
        rig_change(rig, 2);
        if (error != 0)
                virtual_disk_fail_at(rig->medium, step, error);
        else
                virtual_disk_power_cut_at(rig->medium, step);
        bool written = rig_flush(rig) >= 0, struck = virtual_disk_fault_struck(rig->medium);
        virtual_disk_fail_at(rig->medium, 0, error);
        if (error != 0)
                assert_true(rig_knows(rig, 1) && rig_knows(rig, 2) && rig_commit_of(rig) == rig->commit);

        virtual_disk_power_cut(rig->medium);
        rig_reopen(rig);
        if (!rig_knows(rig, 1) || !rig_knows(rig, 2) ||
            (written && (rig_commit_of(rig) != rig->commit || !rig_may_hold(rig, 9))))
                FAIL("records were lost with seed %" PRIu64 ", at step %" PRIu64, seed, step);
        for (uint8_t number = 1; number < 10; number++)
                if (rig_may_hold(rig, number) && rig_read_chunk(rig, number) < 0)
                        FAIL("the index names a lost chunk with seed %" PRIu64 ", at step %" PRIu64, seed, step);

        rig_fetch(rig, 3);
        assert_ok(rig_flush(rig));
        rig_reopen_without_index(rig);
        assert_true(rig_knows(rig, 3));
        return struck;
}

TEST(a_burst_survives_a_power_cut_or_an_error_at_every_step) {
        for (uint64_t seed = 0; seed < 12; seed++) {
                uint64_t step = 1;
                while (burst_with_fault_at(seed, step, seed < 10 ? 0 : seed == 10 ? -EIO : -ENOSPC))
                        step++;
                assert_true(step > 15);
        }
}

TEST(a_rebuild_survives_a_power_cut_at_every_step) {
        bool struck = true;

        for (uint64_t step = 1; struck; step++) {
                CLEANUP(rig_free) struct rig *rig = stocked_rig(step, GIB);
                rig_close_cache(rig);
                assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
                virtual_disk_power_cut_at(rig->medium, step);
                struck = rig_try_open(rig) < 0;
                virtual_disk_power_cut_at(rig->medium, 0);
                rig_reopen(rig);
                assert_stocked(rig);
        }
}

static void misbehave(struct rig *rig, struct chance *chance) {
        switch (chance_below(chance, 6)) {
        case 0:
                virtual_disk_fail_at(rig->medium, chance_between(chance, 1, 10),
                                     chance_one_in(chance, 2) ? -EIO : -ENOSPC);
                break;
        case 1:
                virtual_disk_fail_reads(rig->medium, chance_one_in(chance, 2) ? -EIO : -EUCLEAN);
                break;
        case 2:
                virtual_disk_fail_at(rig->medium, 0, -EIO);
                virtual_disk_fail_reads(rig->medium, 0);
                virtual_disk_power_cut(rig->medium);
                (chance_one_in(chance, 3) ? rig_reopen_without_index : rig_reopen)(rig);
                /* The server sends what has changed since the cache's cursor. */
                for (uint64_t newest = rig->commit, commit = rig_commit_of(rig); commit > 0 && commit < newest;
                     commit++) {
                        rig->commit = commit;
                        rig_change(rig, rig->changed_by[commit + 1]);
                }
                break;
        default:
                virtual_disk_fail_reads(rig->medium, 0);
        }
}

TEST(no_mix_of_faults_gives_a_wrong_answer) {
        unsigned answers = 0;

        for (uint64_t seed = 0; seed < 200; seed++) {
                CLEANUP(rig_free) struct rig *rig = rig_new(seed, 300 * KIB);
                struct chance chance = { seed };

                virtual_disk_set_retry_odds(rig->medium, 5);
                for (unsigned round = 1; round < COMMITS_MAX; round++) {
                        uint64_t object = chance_between(&chance, 1, OBJECTS), action = chance_below(&chance, 10);
                        if (action < 2)
                                rig_fetch(rig, object);
                        else if (action < 4)
                                rig_change(rig, object);
                        else if (action < 5)
                                rig_fill(rig, chance_below(&chance, 30));
                        else if (action < 6)
                                (void) rig_read_chunk(rig, chance_below(&chance, 30));
                        else if (action < 7 && rig->idle)
                                rig_start_flush(rig);
                        else if (action < 9)
                                scheduler_step(rig->scheduler, USEC_NEVER);
                        else
                                misbehave(rig, &chance);
                        answers += rig_knows(rig, chance_between(&chance, 1, OBJECTS));
                }
        }
        assert_true(answers > 10000);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(what_is_learned_answers_at_once_and_costs_no_write),
                cmocka_unit_test(content_cursor_and_id_outlive_the_daemon),
                cmocka_unit_test(a_batch_out_of_step_drops_the_records_but_no_chunk),
                cmocka_unit_test(a_burst_commits_only_what_was_learned_before_it),
                cmocka_unit_test(a_chunk_is_stored_once_and_a_segment_is_not_copied),
                cmocka_unit_test(a_damaged_or_missing_chunk_can_be_filled_again),
                cmocka_unit_test(packs_that_vanish_are_forgotten_and_others_are_made),
                cmocka_unit_test(the_oldest_packs_go_beyond_the_size),
                cmocka_unit_test(a_missing_or_damaged_index_is_rebuilt),
                cmocka_unit_test(a_checkpoint_mends_the_gap_that_a_failed_burst_leaves),
                cmocka_unit_test(an_index_damaged_in_use_recovers_from_the_packs),
                cmocka_unit_test(old_chunks_give_way_on_a_disk_that_is_nearly_full),
                cmocka_unit_test(a_full_disk_costs_chunks_but_no_record_and_no_mount),
                cmocka_unit_test(records_that_cannot_be_written_do_not_pile_up),
                cmocka_unit_test(a_foreign_cache_is_refused_untouched),
                cmocka_unit_test(a_cache_of_no_known_volume_starts_empty),
                cmocka_unit_test(closing_finishes_what_is_under_way),
                cmocka_unit_test(a_burst_survives_a_power_cut_or_an_error_at_every_step),
                cmocka_unit_test(a_rebuild_survives_a_power_cut_at_every_step),
                cmocka_unit_test(no_mix_of_faults_gives_a_wrong_answer),
        };
        log_set_level(LOG_LEVEL_SILENT);
        return cmocka_run_group_tests(tests, NULL, NULL);
}
