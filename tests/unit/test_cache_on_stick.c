/* A cache on a stick, as the machines that it meets index it. */
#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "tests/sim/cache_rig.h"

#define LOG_FOLDER DEVICE_FOLDER "/log"

/* Objects 1 and 2 at commit 2, and chunk 1. */
static struct rig *pack(struct virtual_disk *stick) {
        struct rig *rig = rig_new_with_stick(1, GIB, stick);

        rig_fill(rig, 1);
        rig_fetch(rig, 1);
        rig_fetch(rig, 2);
        rig_change(rig, 1);
        assert_ok(rig_flush(rig));
        return rig;
}

/* The volume is as the other machine knows it. */
static void carry(struct rig *from, struct rig *to) {
        rig_close_cache(from);
        memcpy(to->changed_by, from->changed_by, sizeof(to->changed_by));
        to->commit = from->commit;
        rig_reopen(to);
}

TEST(another_machine_finds_all_and_an_idle_stick_has_nothing_open) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *work = pack(stick), *home = rig_new_with_stick(2, GIB, stick);

        carry(work, home);
        assert_true(rig_knows(home, 1) && rig_knows(home, 2));
        assert_int_equal(rig_commit_of(home), 2);
        assert_ok(rig_read_chunk(home, 1));
        rig_settle(home);
        assert_true(cache_is_idle(home->cache));
        assert_int_equal(virtual_disk_counters(stick).open_files, 0);
}

TEST(a_machine_that_knows_the_stick_reads_only_what_is_new) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *work = pack(stick), *home = rig_new_with_stick(2, GIB, stick);

        for (uint64_t object = 1000; object < 3000; object++)
                rig_learn_file(work, object, 1, 1);
        for (uint8_t number = 2; number < 100; number++)
                rig_fill(work, number);
        assert_ok(rig_flush(work));

        uint64_t before = virtual_disk_counters(stick).read_bytes;
        carry(work, home);
        assert_in_range(virtual_disk_counters(stick).read_bytes - before, 200 * KIB, MIB);
        rig_change(home, 2);
        rig_fill(home, 100);
        assert_ok(rig_flush(home));

        before = virtual_disk_counters(stick).read_bytes;
        carry(home, work);
        assert_in_range(virtual_disk_counters(stick).read_bytes - before, 1, 2 * KIB);
        assert_true(rig_knows(work, 2) && rig_commit_of(work) == 3);
        assert_ok(rig_read_chunk(work, 100));
}

static int note_name(void *context, const char *name) {
        char **newest = context;

        if (!*newest || strcmp(name, *newest) > 0) {
                free(*newest);
                *newest = string_format("%s", name);
        }
        return 0;
}

static char *newest_log(struct virtual_disk *stick) {
        CLEANUP(disk_close) struct disk *disk = virtual_disk_open(stick);
        CLEANUP(free) char *name = NULL;

        assert_ok(disk_list(disk, LOG_FOLDER, note_name, &name));
        return string_format(LOG_FOLDER "/%s", name);
}

TEST(a_gap_in_the_log_sets_it_back_and_is_mended) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *work = pack(stick), *home = rig_new_with_stick(2, GIB, stick);

        rig_reopen(work);
        rig_change(work, 2);
        rig_change(work, 1);
        assert_ok(rig_flush(work));
        CLEANUP(free) char *path = newest_log(stick);
        assert_ok(virtual_disk_flip(stick, path, PACK_HEADER_SIZE + 100));

        carry(work, home);
        assert_int_equal(rig_commit_of(home), 2);
        assert_true(rig_knows(home, 1) && rig_knows(home, 2));

        home->commit = 2;
        rig_change(home, 2);
        rig_fetch(home, 3);
        assert_ok(rig_flush(home));
        rig_reopen_without_index(home);
        assert_true(rig_knows(home, 1) && rig_knows(home, 3) && rig_commit_of(home) == 3);
        carry(home, work);
        assert_true(rig_knows(work, 1) && rig_knows(work, 3));
}

static bool may_know(struct rig *rig, uint64_t object) {
        return cache_may_know(rig->cache, (struct object_id){ object }, RECORD_INODE, RECORD_KIND_LAST);
}

TEST(what_only_the_log_still_has_counts_as_known) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *rig = pack(stick);

        rig_reopen(rig);
        assert_true(may_know(rig, 1) && !may_know(rig, 3));

        rig->commit++;
        rig_change(rig, 2);
        assert_true(!rig_knows(rig, 1) && may_know(rig, 1));
        assert_ok(rig_flush(rig));
        assert_false(may_know(rig, 1));
}

TEST(the_log_does_not_grow_with_the_changes) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *rig = rig_new_with_stick(1, MIB, stick);

        rig_fetch(rig, 1);
        for (unsigned round = 0; round < 300; round++) {
                rig_learn_file(rig, 1000, 1, 20);
                rig_change(rig, 1);
                assert_ok(rig_flush(rig));
                assert_in_range(virtual_disk_counters(stick).used, 1, 48 * KIB);
        }
        rig_reopen_without_index(rig);
        assert_true(rig_knows(rig, 1) && rig_commit_of(rig) == rig->commit);
}

TEST(a_stick_and_its_copy_can_take_turns_at_one_machine) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1), *copy = NULL;
        CLEANUP(rig_free)
        struct rig *work = pack(stick), *home = rig_new_with_stick(2, GIB, copy = virtual_disk_copy(stick, 2));

        carry(work, home);
        rig_fetch(home, 3);
        rig_fill(home, 3);
        assert_ok(rig_flush(home));
        rig_reopen(work);
        rig_change(work, 2);
        rig_fill(work, 4);
        assert_ok(rig_flush(work));

        for (unsigned turn = 0; turn < 4; turn++) {
                bool on_copy = turn % 2 == 0;

                rig_close_cache(work);
                work->stick = on_copy ? copy : stick;
                rig_reopen(work);
                assert_int_equal(rig_commit_of(work), on_copy ? 2 : 3);
                assert_true(rig_knows(work, 2) && rig_knows(work, 3) == on_copy);
                assert_true(rig_may_hold(work, 3) == on_copy && rig_may_hold(work, 4) != on_copy);
                assert_ok(rig_read_chunk(work, on_copy ? 3 : 4));
        }
}

TEST(a_stick_that_fails_for_a_while_forgets_nothing) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *rig = pack(stick);

        virtual_disk_fail_reads(stick, -EIO);
        assert_int_equal(rig_read_chunk(rig, 1), -EIO);
        assert_int_equal(cache_condition(rig->cache).read_error, -EIO);
        rig_change(rig, 2);
        assert_int_equal(rig_flush(rig), -EIO);

        virtual_disk_fail_reads(stick, 0);
        scheduler_run_for(rig->scheduler, MINUTE);
        assert_ok(rig_read_chunk(rig, 1));
        assert_true(cache_has_unwritten(rig->cache));
        assert_ok(rig_flush(rig));
        rig_reopen_without_index(rig);
        assert_true(rig_knows(rig, 2) && rig_commit_of(rig) == rig->commit);
}

TEST(a_bare_mount_point_is_not_written) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1), *bare = virtual_disk_new(2);
        CLEANUP(rig_free) struct rig *rig = pack(stick);

        rig->stick = bare;
        rig_fill(rig, 2);
        assert_int_equal(rig_flush(rig), -ENOMEDIUM);
        assert_int_equal(virtual_disk_counters(bare).steps, 0);
}

TEST(a_probe_refuses_a_stranger_untouched_and_mends_its_own) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(1);
        CLEANUP(rig_free) struct rig *rig = pack(stick);
        uint64_t steps = virtual_disk_counters(stick).steps;

        assert_int_equal(rig_probe(rig, PROBE_CREATE), -EEXIST);
        rig->volume++;
        assert_int_equal(rig_probe(rig, PROBE_CREATE), -EMEDIUMTYPE);
        assert_int_equal(rig_probe(rig, PROBE_ERASE), -ENOMEDIUM);
        rig->volume--;
        assert_ok(virtual_disk_flip(stick, DEVICE_FOLDER "/device", 8));
        assert_int_equal(rig_probe(rig, PROBE_EXAMINE), -EPROTONOSUPPORT);
        assert_int_equal(virtual_disk_counters(stick).steps, steps);

        assert_ok(virtual_disk_flip(stick, DEVICE_FOLDER "/device", 0));
        assert_ok(rig_probe(rig, PROBE_EXAMINE));
        rig_reopen(rig);
        assert_ok(rig_read_chunk(rig, 1));

        rig_close_cache(rig);
        assert_ok(rig_probe(rig, PROBE_ERASE));
        assert_int_equal(virtual_disk_counters(stick).used, 0);
}

/* Returns whether the fault struck. With an odd seed, the burst writes a checkpoint. */
static bool yank_at(uint64_t seed, uint64_t step) {
        CLEANUP(virtual_disk_free) struct virtual_disk *stick = virtual_disk_new(seed);
        CLEANUP(rig_free) struct rig *work = pack(stick), *home = rig_new_with_stick(2, GIB, stick);

        carry(work, home);
        carry(home, work);
        if (seed % 2) {
                virtual_disk_fail_writes(stick, -EROFS);
                rig_fetch(work, 4);
                assert_int_equal(rig_flush(work), -EROFS);
                virtual_disk_fail_writes(stick, 0);
        }
        rig_change(work, 2);
        rig_fill(work, 2);
        rig_pin(work, 2);
        virtual_disk_power_cut_at(stick, step);
        bool written = rig_flush(work) >= 0, struck = virtual_disk_fault_struck(stick);
        virtual_disk_power_cut_at(stick, 0);
        virtual_disk_power_cut(stick);

        for (struct rig *from = work, *to = home; from; from = from == work ? home : NULL, to = work) {
                carry(from, to);
                if (rig_probe(to, PROBE_EXAMINE) < 0 || !rig_knows(to, 1) || !rig_knows(to, 2) ||
                    rig_read_chunk(to, 1) < 0 || (written && rig_commit_of(to) != to->commit) ||
                    ((written || rig_may_hold(to, 2)) && rig_read_chunk(to, 2) < 0))
                        FAIL("the stick has lost something with seed %" PRIu64 ", at step %" PRIu64, seed, step);
        }
        return struck;
}

TEST(a_yank_at_any_step_of_a_burst_costs_only_that_burst) {
        for (uint64_t seed = 0; seed < 12; seed++) {
                uint64_t step = 1;
                while (yank_at(seed, step))
                        step++;
                assert_true(step > 10);
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(another_machine_finds_all_and_an_idle_stick_has_nothing_open),
                cmocka_unit_test(a_machine_that_knows_the_stick_reads_only_what_is_new),
                cmocka_unit_test(a_gap_in_the_log_sets_it_back_and_is_mended),
                cmocka_unit_test(what_only_the_log_still_has_counts_as_known),
                cmocka_unit_test(the_log_does_not_grow_with_the_changes),
                cmocka_unit_test(a_stick_and_its_copy_can_take_turns_at_one_machine),
                cmocka_unit_test(a_stick_that_fails_for_a_while_forgets_nothing),
                cmocka_unit_test(a_bare_mount_point_is_not_written),
                cmocka_unit_test(a_probe_refuses_a_stranger_untouched_and_mends_its_own),
                cmocka_unit_test(a_yank_at_any_step_of_a_burst_costs_only_that_burst),
        };
        log_set_level(LOG_LEVEL_SILENT);
        return cmocka_run_group_tests(tests, NULL, NULL);
}
