/* The journal alone: what a replay brings back after each way of stopping. */
#include <errno.h>

#include "common/log.h"
#include "daemon/journal.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define VOLUME 7
#define DATA_SIZE (10 * KIB)

/* Call n writes at offset n, so the offsets that a replay gives tell which calls it found. */
struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_disk *medium;
        struct disk *disk;
        struct journal *journal;
        uint64_t first_call, calls, seals;
        struct version last_id;
        uint64_t cache_commit;
};

static int on_changed(void *context, uint64_t sequence, struct bytes changes) {
        struct rig *rig = context;
        struct reader reader = reader_of(changes);
        uint64_t number = read_change(&reader).extent.offset;

        assert_true(sequence > 0);
        if (rig->calls == 0)
                rig->first_call = number;
        assert_int_equal(number, rig->first_call + rig->calls++);
        return 0;
}

static int on_sealed(void *context, uint64_t sequence, struct version id) {
        struct rig *rig = context;

        assert_true(sequence > 0);
        rig->seals++;
        rig->last_id = id;
        return 0;
}

static int start(struct rig *rig, uint32_t volume) {
        static const struct journal_sink sink = { on_changed, on_sealed };

        rig->first_call = rig->calls = rig->seals = 0;
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->disk = virtual_disk_open(rig->medium);
        return journal_open(&(struct journal_options){ virtual_loop_interface(rig->loop),
                                                       rig->disk,
                                                       { volume },
                                                       PACK_SIZE_TARGET,
                                                       &sink,
                                                       rig,
                                                       .cache_commit = rig->cache_commit },
                            &rig->journal);
}

static void stop(struct rig *rig) {
        journal_close(TAKE(rig->journal));
        disk_close(TAKE(rig->disk));
        virtual_loop_free(TAKE(rig->loop));
}

static void rig_free(struct rig *rig) {
        stop(rig);
        virtual_disk_free(rig->medium);
        scheduler_free(rig->scheduler);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static struct rig *rig_new(uint64_t seed) {
        struct rig *rig = NEW(struct rig);
        rig->scheduler = scheduler_new(seed);
        rig->medium = virtual_disk_new(seed);
        assert_ok(start(rig, VOLUME));
        return rig;
}

static int append(struct rig *rig, size_t size) {
        static const uint8_t data[JOURNAL_DATA_SIZE_MAX];
        SCOPED(writer_release) struct writer changes = { 0 };

        int r = journal_prepare(rig->journal);
        if (r < 0)
                return r;
        struct extent extent = { rig->first_call + rig->calls, size, EXTENT_JOURNAL, .source_size = (uint32_t) size,
                                 .journal = journal_data_position(rig->journal, 0) };
        write_change(&changes, &(struct change){ CHANGE_EXTENT, OBJECT_ROOT, .extent = extent });
        return journal_append(rig->journal, writer_bytes(&changes), bytes_of(data, size));
}

struct sync_result {
        struct waiter waiter;
        int result;
};

static void on_synced(struct waiter *waiter, int result) {
        CONTAINER_OF(waiter, struct sync_result, waiter)->result = result;
}

static int sync_journal(struct rig *rig) {
        struct sync_result sync = { { on_synced } };

        int r = journal_sync(rig->journal, &sync.waiter);
        assert_true(scheduler_run_until_idle(rig->scheduler, MINUTE));
        return r <= 0 ? r : sync.result;
}

TEST(a_crash_loses_no_call_and_seals_what_was_open) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        for (unsigned i = 0; i < 5; i++)
                assert_ok(append(rig, DATA_SIZE));
        virtual_disk_crash(rig->medium);
        stop(rig);

        assert_ok(start(rig, VOLUME));
        assert_int_equal(rig->calls, 5);
        assert_int_equal(rig->seals, 1);
        assert_false(journal_is_synced(rig->journal, journal_oldest(rig->journal)));
}

TEST(a_transaction_keeps_its_id_and_names_its_predecessor) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        assert_ok(journal_seal(rig->journal));
        struct version first = rig->last_id;
        stop(rig);

        assert_ok(start(rig, VOLUME));
        assert_true(version_equal(rig->last_id, first));
        assert_ok(append(rig, DATA_SIZE));
        assert_ok(journal_seal(rig->journal));
        assert_false(version_equal(rig->last_id, first));
        assert_true(version_equal(TAILQ_NEXT(journal_oldest(rig->journal), link)->predecessor, first));
}

TEST(what_is_settled_is_not_replayed) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        assert_ok(journal_seal(rig->journal));
        assert_ok(append(rig, DATA_SIZE));
        journal_retire(rig->journal);
        journal_settle(rig->journal, 1, 0);
        stop(rig);

        assert_ok(start(rig, VOLUME));
        assert_int_equal(rig->first_call, 1);
        assert_int_equal(rig->calls, 1);
        assert_int_equal(journal_retired_sequence(rig->journal), 1);
}

TEST(what_only_the_cache_settles_keeps_its_commit_in_case_the_cache_loses_it) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        assert_ok(journal_seal(rig->journal));
        journal_oldest(rig->journal)->commit = 6;
        journal_retire(rig->journal);
        journal_mark_retired(rig->journal);
        stop(rig);

        rig->cache_commit = 6;
        assert_ok(start(rig, VOLUME));
        stop(rig);

        rig->cache_commit = 4;
        assert_ok(start(rig, VOLUME));
        assert_int_equal(rig->calls, 0);
        assert_int_equal(journal_settled_commit(rig->journal), 6);
}

/* Appends, seals and syncs across the end of a segment. False once the power outlasts all of it. */
static bool power_cut_keeps_what_was_synced(uint64_t seed, uint64_t step) {
        CLEANUP(rig_free) struct rig *rig = rig_new(seed);

        while (journal_data_position(rig->journal, 0).offset < PACK_SIZE_TARGET - 4 * JOURNAL_DATA_SIZE_MAX)
                assert_ok(append(rig, JOURNAL_DATA_SIZE_MAX));
        assert_ok(sync_journal(rig));
        uint64_t synced = rig->calls;

        virtual_disk_power_cut_at(rig->medium, step);
        for (unsigned i = 1; i <= 9 && append(rig, JOURNAL_DATA_SIZE_MAX) >= 0; i++) {
                if (i % 2 == 0 && journal_seal(rig->journal) < 0)
                        break;
                if (i % 3 == 0 && sync_journal(rig) >= 0)
                        synced = rig->calls;
        }
        if (!virtual_disk_fault_struck(rig->medium)) {
                virtual_disk_power_cut_at(rig->medium, 0);
                return false;
        }
        stop(rig);

        if (start(rig, VOLUME) < 0 || rig->first_call != 0 || rig->calls < synced)
                FAIL("seed %d, power cut at step %d: %d calls of %d", (int) seed, (int) step, (int) rig->calls,
                     (int) synced);

        /* And it goes on from there. */
        assert_ok(append(rig, DATA_SIZE));
        uint64_t calls = rig->calls;
        stop(rig);
        assert_ok(start(rig, VOLUME));
        assert_int_equal(rig->calls, calls);
        return true;
}

TEST(a_power_cut_at_any_step_keeps_what_was_synced) {
        for (uint64_t seed = 1; seed <= 3; seed++) {
                uint64_t step = 1;
                while (power_cut_keeps_what_was_synced(seed, step))
                        step++;
                assert_true(step > 20);
        }
}

TEST(a_full_disk_refuses_a_call_and_keeps_the_others) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        virtual_disk_set_capacity(rig->medium, virtual_disk_counters(rig->medium).used + DATA_SIZE / 2);
        assert_int_equal(append(rig, DATA_SIZE), -ENOSPC);
        virtual_disk_set_capacity(rig->medium, GIB);
        assert_ok(append(rig, DATA_SIZE));
        stop(rig);

        assert_ok(start(rig, VOLUME));
        assert_int_equal(rig->calls, 2);
}

TEST(after_a_failed_sync_nothing_is_accepted_until_all_is_settled) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        virtual_disk_fail_writes(rig->medium, -EIO);
        assert_int_equal(sync_journal(rig), -EIO);
        assert_int_equal(sync_journal(rig), -EIO);
        virtual_disk_fail_writes(rig->medium, 0);
        assert_int_equal(append(rig, DATA_SIZE), -EIO);

        assert_ok(journal_seal(rig->journal));
        journal_retire(rig->journal);
        journal_settle(rig->journal, 1, 0);
        assert_ok(append(rig, DATA_SIZE));
        assert_ok(sync_journal(rig));
}

TEST(another_volumes_journal_is_refused_untouched) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        stop(rig);
        uint64_t writes = virtual_disk_counters(rig->medium).writes;
        assert_int_equal(start(rig, VOLUME + 1), -EXDEV);
        assert_int_equal(virtual_disk_counters(rig->medium).writes, writes);
}

/* One call is synced, and a second is not. */
static struct rig *rig_after_failed_sync(void) {
        struct rig *rig = rig_new(1);

        assert_ok(append(rig, DATA_SIZE));
        assert_ok(sync_journal(rig));
        assert_ok(append(rig, DATA_SIZE));
        virtual_disk_fail_at(rig->medium, 1, -EIO);
        assert_int_equal(sync_journal(rig), -EIO);
        return rig;
}

TEST(a_sync_after_one_that_failed_writes_the_work_again) {
        for (unsigned restarts = 0; restarts < 2; restarts++) {
                CLEANUP(rig_free) struct rig *rig = rig_after_failed_sync();

                if (restarts > 0) {
                        virtual_disk_crash(rig->medium);
                        stop(rig);
                        assert_ok(start(rig, VOLUME));
                }
                uint64_t written = virtual_disk_counters(rig->medium).written_bytes;
                assert_ok(sync_journal(rig));
                assert_in_range(virtual_disk_counters(rig->medium).written_bytes - written, DATA_SIZE, 2 * DATA_SIZE);
                assert_ok(append(rig, DATA_SIZE));
        }
}

TEST(a_sync_does_not_vouch_for_bytes_that_a_failed_one_has_cost) {
        CLEANUP(rig_free) struct rig *rig = rig_after_failed_sync();
        struct journal_position end = journal_data_position(rig->journal, 0);

        assert_ok(virtual_disk_flip(rig->medium, segment_path_of(end.segment).text, end.offset - DATA_SIZE / 2));
        assert_int_equal(sync_journal(rig), -EIO);
        assert_ok(append(rig, DATA_SIZE));
        assert_ok(sync_journal(rig));
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_crash_loses_no_call_and_seals_what_was_open),
                cmocka_unit_test(a_transaction_keeps_its_id_and_names_its_predecessor),
                cmocka_unit_test(what_is_settled_is_not_replayed),
                cmocka_unit_test(what_only_the_cache_settles_keeps_its_commit_in_case_the_cache_loses_it),
                cmocka_unit_test(a_power_cut_at_any_step_keeps_what_was_synced),
                cmocka_unit_test(a_full_disk_refuses_a_call_and_keeps_the_others),
                cmocka_unit_test(after_a_failed_sync_nothing_is_accepted_until_all_is_settled),
                cmocka_unit_test(another_volumes_journal_is_refused_untouched),
                cmocka_unit_test(a_sync_after_one_that_failed_writes_the_work_again),
                cmocka_unit_test(a_sync_does_not_vouch_for_bytes_that_a_failed_one_has_cost),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
