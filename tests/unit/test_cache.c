#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "common/pack_chunks.h"
#include "devices/cache.h"
#include "tests/sim/virtual_disk.h"
#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

#define CHUNK_SIZE (20 * KIB)
#define OBJECTS 8
#define COMMITS_MAX 400
#define FIRST_PACK "cache/packs/0000000000000000.pack"
#define SEGMENT "journal/segment"

/* A cache on a virtual machine, and a volume whose objects have one record each: a link, whose folder tells
 * the commit that last changed it. */
struct rig {
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct virtual_disk *medium;
        struct disk *disk;
        struct device *cache;
        uint64_t size;
        uint32_t volume;

        uint64_t commit;
        uint8_t changed_by[COMMITS_MAX + 1]; /* the object, for each commit */

        struct write_budget budget;
        ARRAY(struct write_record *) queued, writing;
        struct write_burst burst;
        bool idle;
        int result;
};

static int try_open(struct rig *rig) {
        return cache_open(
                &(struct cache_options){
                        virtual_loop_interface(rig->loop), rig->disk, "cache", "local", { rig->volume }, rig->size },
                &rig->cache);
}

static struct rig *rig_new(uint64_t seed, uint64_t size) {
        struct rig *rig = NEW(struct rig);
        *rig = (struct rig){ scheduler_new(seed), .size = size, .volume = 1, .commit = 1, .idle = true };
        rig->loop = virtual_loop_new(rig->scheduler);
        rig->medium = virtual_disk_new(seed);
        rig->disk = virtual_disk_open(rig->medium);
        assert_ok(disk_make_folder(rig->disk, "journal"));
        assert_ok(try_open(rig));
        return rig;
}

static void close_cache(struct rig *rig) {
        if (rig->cache)
                rig->cache->operations->close(rig->cache);
        rig->cache = NULL;
        assert_true(rig->idle);
        while (rig->queued.count > 0)
                write_record_unref(rig->queued.items[--rig->queued.count]);
        disk_close(rig->disk);
        rig->disk = virtual_disk_open(rig->medium);
}

static void reopen(struct rig *rig) {
        close_cache(rig);
        assert_ok(try_open(rig));
}

static void reopen_without_index(struct rig *rig) {
        close_cache(rig);
        assert_ok(disk_remove_store(rig->disk, "cache/index"));
        assert_ok(try_open(rig));
}

static void rig_free(struct rig *rig) {
        close_cache(rig);
        disk_close(rig->disk);
        virtual_disk_free(rig->medium);
        virtual_loop_free(rig->loop);
        scheduler_free(rig->scheduler);
        free(rig->queued.items);
        free(rig->writing.items);
        free(rig);
}
DEFINE_CLEANUP(struct rig *, rig_free)

static void settle(struct rig *rig) {
        assert_true(scheduler_run_until_idle(rig->scheduler, MINUTE));
}

static void on_written(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct rig *rig = CONTAINER_OF(burst, struct rig, burst);

        assert_null(outcome);
        while (rig->writing.count > 0)
                write_record_unref(rig->writing.items[--rig->writing.count]);
        rig->result = result;
        rig->idle = true;
}

static void start_flush(struct rig *rig) {
        ARRAY_FOREACH (record, &rig->queued)
                ARRAY_APPEND(&rig->writing, *record);
        rig->queued.count = 0;
        rig->burst = (struct write_burst){ rig->writing.items, rig->writing.count, on_written };
        rig->idle = false;
        rig->cache->operations->write(rig->cache, &rig->burst);
        assert_false(rig->idle);
}

static int flush(struct rig *rig) {
        start_flush(rig);
        settle(rig);
        return rig->result;
}

static struct cursor cursor_at(uint64_t commit) {
        return (struct cursor){ commit, commit * 77 };
}

static uint64_t commit_of(struct rig *rig) {
        return rig->cache->operations->cursor(rig->cache).commit;
}

static uint64_t version_at(const struct rig *rig, uint64_t object, uint64_t commit) {
        while (commit > 1 && rig->changed_by[commit] != object)
                commit--;
        return commit;
}

static void learn(struct rig *rig, uint64_t from, uint64_t object, bool cover) {
        SCOPED(writer_release) struct writer items = {}, value = {};
        struct record_key key = { { object }, RECORD_LINK, 0 };

        write_link(&value,
                   &(struct link){ { OBJECTS + version_at(rig, object, rig->commit) }, bytes_of_string("name") });
        if (cover)
                write_batch_item(&items, &(struct batch_item){ BATCH_COVER_OBJECT, key });
        write_batch_item(&items, &(struct batch_item){ BATCH_PUT, key, .value = writer_bytes(&value) });

        struct batch batch = { cursor_at(from), cursor_at(rig->commit), writer_bytes(&items) };
        rig->cache->operations->learn(rig->cache, &batch);
        ARRAY_APPEND(&rig->queued, write_record_of_batch(&rig->budget, &batch));
}

static void fetch(struct rig *rig, uint64_t object) {
        learn(rig, rig->commit, object, true);
}

static void change(struct rig *rig, uint64_t object) {
        rig->changed_by[++rig->commit] = object;
        learn(rig, rig->commit - 1, object, false);
}

/* Whether the cache has the object. What it has must be true at its cursor. */
static bool knows(struct rig *rig, uint64_t object) {
        struct record found;
        int r = rig->cache->operations->find_record(rig->cache, &(struct record_key){ { object }, RECORD_LINK, 0 },
                                                    POSITION_LAST, &found);
        if (r == -ENODATA)
                return false;
        assert_int_equal(r, 1);
        struct reader reader = reader_of(found.value);
        assert_int_equal(read_link(&reader).folder.value, OBJECTS + version_at(rig, object, commit_of(rig)));
        return true;
}

static struct chunk_id id_of(uint8_t number) {
        return (struct chunk_id){ { number } };
}

static struct payload *data_of(uint8_t number) {
        struct payload *data = payload_new(CHUNK_SIZE);
        chance_fill(&(struct chance){ number }, payload_data(data), CHUNK_SIZE);
        return data;
}

static void fill(struct rig *rig, uint8_t number) {
        CLEANUP(payload_unref) struct payload *data = data_of(number);
        struct chunk_id id = id_of(number);
        ARRAY_APPEND(&rig->queued, write_record_of_chunk(&rig->budget, &id, data));
}

/* Holds the chunk as written bytes that were gathered afterwards; with number 0, only the bytes. */
static void hand_over_segment(struct rig *rig, uint8_t number) {
        CLEANUP(pack_unref) struct pack *pack = NULL;
        CLEANUP(payload_unref) struct payload *data = data_of(number);
        SCOPED(writer_release) struct writer gather = {};
        struct pack_item item = { PACK_DATA, payload_bytes(data) };
        struct chunk_id id = id_of(number);

        assert_ok(pack_create(rig->disk, SEGMENT, number, &pack));
        assert_ok(pack_append(pack, &item, 1));
        write_gather(&gather, &id, item.head,
                     &(struct gather_piece){ item.offset + PACK_RECORD_HEADER_SIZE, CHUNK_SIZE }, 1);
        assert_ok(pack_append(pack, &(struct pack_item){ number ? PACK_GATHER : PACK_JOURNAL, writer_bytes(&gather) },
                              1));
        ARRAY_APPEND(&rig->queued, write_record_of_segment(&rig->budget, SEGMENT));
}

struct reading {
        struct chunk_read read;
        bool done;
        int result;
};

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        struct reading *reading = CONTAINER_OF(read, struct reading, read);
        CLEANUP(payload_unref) struct payload *expected = data_of(read->id.bytes[0]);

        if (result >= 0)
                assert_bytes_equal(payload_bytes(data), payload_bytes(expected));
        reading->result = result;
        reading->done = true;
}

static void start_read(struct rig *rig, uint8_t number, struct reading *reading) {
        *reading = (struct reading){ { id_of(number), CHUNK_SIZE, .done = on_read } };
        rig->cache->operations->read_chunk(rig->cache, &reading->read);
        assert_false(reading->done);
}

static int read_chunk(struct rig *rig, uint8_t number) {
        struct reading reading;
        start_read(rig, number, &reading);
        assert_true(scheduler_run_until(rig->scheduler, &reading.done, MINUTE));
        return reading.result;
}

static bool may_hold(struct rig *rig, uint8_t number) {
        struct chunk_id id = id_of(number);
        return rig->cache->operations->may_hold_chunk(rig->cache, &id);
}

static uint64_t used(struct rig *rig) {
        return rig->cache->operations->usage(rig->cache).used;
}

static int count_name(void *count, const char *name) {
        (void) name;
        return ++*(int *) count;
}

static int count_files(struct rig *rig, const char *folder) {
        int count = 0;
        assert_ok(disk_list(rig->disk, folder, count_name, &count));
        return count;
}

/* Objects 1 and 2 at commit 2; chunk 1 first in the first pack, and chunk 2 in a segment. */
static struct rig *stocked_rig(uint64_t seed, uint64_t size) {
        struct rig *rig = rig_new(seed, size);

        fill(rig, 1);
        fetch(rig, 1);
        fetch(rig, 2);
        change(rig, 1);
        assert_ok(flush(rig));
        hand_over_segment(rig, 2);
        assert_ok(flush(rig));
        return rig;
}

static void assert_stocked(struct rig *rig) {
        assert_true(knows(rig, 1) && knows(rig, 2));
        assert_int_equal(commit_of(rig), rig->commit);
        assert_ok(read_chunk(rig, 1));
        assert_ok(read_chunk(rig, 2));
}

TEST(what_is_learned_answers_at_once_and_costs_no_write) {
        CLEANUP(rig_free) struct rig *rig = rig_new(1, GIB);
        uint64_t steps = virtual_disk_counters(rig->medium).steps;

        assert_false(knows(rig, 1));
        fetch(rig, 1);
        change(rig, 1);
        change(rig, 2);
        assert_true(knows(rig, 1));
        assert_false(knows(rig, 2));
        assert_false(scheduler_step(rig->scheduler, USEC_NEVER));
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
}

TEST(content_cursor_and_id_outlive_the_daemon) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t id = rig->cache->id.value, before = used(rig);

        virtual_disk_power_cut(rig->medium);
        reopen(rig);
        assert_stocked(rig);
        assert_true(rig->cache->id.value == id);
        assert_int_equal(used(rig), before);
        assert_int_equal(read_chunk(rig, 3), -ENOENT);
        assert_true(rig->cache->estimator.transfer_samples > 0);

        uint64_t steps = virtual_disk_counters(rig->medium).steps;
        reopen(rig);
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
}

TEST(a_batch_out_of_step_drops_the_records_but_no_chunk) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        rig->changed_by[++rig->commit] = 1;
        fetch(rig, 3);
        assert_false(knows(rig, 1));
        assert_ok(flush(rig));
        reopen_without_index(rig);
        assert_true(!knows(rig, 1) && knows(rig, 3));
        assert_ok(read_chunk(rig, 1));

        learn(rig, 0, 4, true);
        assert_true(!knows(rig, 3) && knows(rig, 4));
}

TEST(a_burst_commits_only_what_was_learned_before_it) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        change(rig, 1);
        start_flush(rig);
        change(rig, 2);
        assert_stocked(rig);
        settle(rig);
        assert_stocked(rig);
        reopen(rig);
        assert_int_equal(commit_of(rig), rig->commit - 1);
        assert_true(knows(rig, 1) && knows(rig, 2));
}

TEST(a_chunk_is_stored_once_and_a_segment_is_not_copied) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        fill(rig, 1);
        fill(rig, 3);
        hand_over_segment(rig, 3);
        uint64_t written = virtual_disk_counters(rig->medium).written_bytes;
        assert_ok(flush(rig));
        assert_in_range(virtual_disk_counters(rig->medium).written_bytes - written, 1, KIB);
        assert_ok(read_chunk(rig, 3));

        hand_over_segment(rig, 0);
        assert_ok(flush(rig));
        assert_int_equal(count_files(rig, "journal"), 0);
        assert_int_equal(count_files(rig, "cache/packs"), 3);
}

TEST(a_damaged_or_missing_chunk_can_be_filled_again) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        assert_ok(virtual_disk_flip(rig->medium, FIRST_PACK, 1000));
        assert_ok(disk_remove(rig->disk, "cache/packs/0000000000000001.segment"));
        assert_int_equal(read_chunk(rig, 1), -EUCLEAN);
        assert_int_equal(read_chunk(rig, 2), -ENOENT);
        assert_false(may_hold(rig, 1) || may_hold(rig, 2));

        fill(rig, 1);
        fill(rig, 2);
        assert_ok(flush(rig));
        assert_stocked(rig);
        reopen_without_index(rig);
        assert_stocked(rig);
}

TEST(packs_that_vanish_are_forgotten_and_others_are_made) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        assert_ok(disk_remove(rig->disk, FIRST_PACK));
        fill(rig, 3);
        assert_ok(flush(rig));
        reopen(rig);
        assert_false(may_hold(rig, 1));
        assert_ok(read_chunk(rig, 3));
        assert_true(knows(rig, 1));
}

TEST(the_oldest_packs_go_beyond_the_size) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, 512 * KIB);

        assert_stocked(rig);
        for (uint8_t number = 3; number <= 100; number++) {
                fill(rig, number);
                if (number % 5 == 0)
                        assert_ok(flush(rig));
                assert_true(used(rig) <= rig->size);
        }
        assert_true(used(rig) > rig->size * 3 / 4);
        assert_true(virtual_disk_counters(rig->medium).used < rig->size + 32 * KIB);
        assert_false(may_hold(rig, 1) || may_hold(rig, 2) || may_hold(rig, 70));
        for (uint8_t number = 85; number <= 100; number++)
                assert_ok(read_chunk(rig, number));
        assert_true(knows(rig, 1));

        rig->size = 0;
        reopen(rig);
        assert_ok(flush(rig));
        assert_int_equal(count_files(rig, "cache/packs"), 0);
}

TEST(a_missing_or_damaged_index_is_rebuilt) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        reopen_without_index(rig);
        assert_stocked(rig);
        change(rig, 2);
        assert_ok(flush(rig));
        close_cache(rig);
        assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
        assert_ok(try_open(rig));
        assert_stocked(rig);
}

TEST(a_checkpoint_mends_the_gap_that_a_failed_burst_leaves) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        fetch(rig, 3);
        virtual_disk_fail_writes(rig->medium, -EIO);
        assert_int_equal(flush(rig), -EIO);
        virtual_disk_fail_writes(rig->medium, 0);
        fetch(rig, 4);
        assert_ok(flush(rig));

        reopen(rig);
        assert_true(knows(rig, 1) && knows(rig, 3) && knows(rig, 4));
        reopen_without_index(rig);
        assert_true(knows(rig, 1) && knows(rig, 3) && knows(rig, 4));
}

TEST(an_index_damaged_in_use_recovers_from_the_packs) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        virtual_disk_fail_reads(rig->medium, -EUCLEAN);
        assert_false(knows(rig, 1) || may_hold(rig, 1));
        virtual_disk_fail_reads(rig->medium, 0);
        settle(rig);
        assert_stocked(rig);

        /* Found in the middle of a batch, and under a burst. */
        start_flush(rig);
        virtual_disk_fail_reads(rig->medium, -EUCLEAN);
        change(rig, 1);
        fetch(rig, 3);
        virtual_disk_fail_reads(rig->medium, 0);
        assert_true(!knows(rig, 1) && knows(rig, 3));
        settle(rig);
        assert_ok(read_chunk(rig, 1));
        assert_ok(flush(rig));
        reopen(rig);
        assert_true(!knows(rig, 1) && knows(rig, 3));
}

TEST(old_chunks_give_way_on_a_disk_that_is_nearly_full) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        virtual_disk_set_capacity(rig->medium, virtual_disk_counters(rig->medium).used + CHUNK_SIZE / 2);
        fill(rig, 4);
        assert_ok(flush(rig));
        assert_ok(read_chunk(rig, 4));
        assert_int_equal(read_chunk(rig, 2), -ENOENT);
        assert_true(knows(rig, 1));
}

TEST(a_full_disk_costs_chunks_but_no_record_and_no_mount) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t before = virtual_disk_counters(rig->medium).used;

        virtual_disk_fail_at(rig->medium, 2, -ENOSPC);
        change(rig, 2);
        fill(rig, 3);
        fill(rig, 4);
        assert_int_equal(flush(rig), -ENOSPC);
        assert_in_range(virtual_disk_counters(rig->medium).used, before, before + KIB);
        assert_stocked(rig);

        virtual_disk_fail_writes(rig->medium, -ENOSPC);
        close_cache(rig);
        assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
        assert_ok(try_open(rig));
        fetch(rig, 3);
        assert_int_equal(flush(rig), -ENOSPC);
        virtual_disk_fail_writes(rig->medium, 0);
        assert_ok(flush(rig));
        reopen(rig);
        assert_true(knows(rig, 3) && !knows(rig, 2));
        assert_ok(read_chunk(rig, 1));
}

TEST(records_that_cannot_be_written_do_not_pile_up) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        static const uint8_t large[XATTR_VALUE_SIZE_MAX];
        SCOPED(writer_release) struct writer value = {}, items = {};
        struct record_key key = { { 2 }, RECORD_XATTR, 100 };

        virtual_disk_fail_writes(rig->medium, -EIO);
        assert_int_equal(flush(rig), -EIO);
        write_xattr(&value, &(struct xattr){ bytes_of_string("user.x"), bytes_of(large, sizeof(large)) });
        for (; knows(rig, 1); key.position++) {
                assert_true(key.position < 1000);
                items.size = 0;
                write_batch_item(&items, &(struct batch_item){ BATCH_PUT, key, .value = writer_bytes(&value) });
                rig->cache->operations->learn(
                        rig->cache,
                        &(struct batch){ cursor_at(rig->commit), cursor_at(rig->commit), writer_bytes(&items) });
        }
        assert_true(key.position > 500);
        fetch(rig, 1);
        assert_true(knows(rig, 1));
}

TEST(a_foreign_cache_is_refused_untouched) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);

        close_cache(rig);
        uint64_t steps = virtual_disk_counters(rig->medium).steps;
        rig->volume++;
        assert_int_equal(try_open(rig), -EMEDIUMTYPE);
        rig->volume--;
        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 8));
        assert_int_equal(try_open(rig), -EPROTONOSUPPORT);
        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 8));
        assert_int_equal(virtual_disk_counters(rig->medium).steps, steps);
        reopen(rig);
        assert_stocked(rig);
}

TEST(a_cache_of_no_known_volume_starts_empty) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        uint64_t id = rig->cache->id.value;

        assert_ok(virtual_disk_flip(rig->medium, "cache/device", 12));
        reopen(rig);
        assert_true(rig->cache->id.value != id);
        assert_false(knows(rig, 1) || may_hold(rig, 1));
        assert_int_equal(count_files(rig, "cache/packs"), 0);
}

TEST(closing_finishes_what_is_under_way) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(1, GIB);
        struct reading reading;

        change(rig, 1);
        start_flush(rig);
        start_read(rig, 1, &reading);
        reopen(rig);
        assert_true(reading.done);
        assert_stocked(rig);
}

/* Returns whether the fault struck. With error 0, it is a power cut. */
static bool burst_with_fault_at(uint64_t seed, uint64_t step, int error) {
        CLEANUP(rig_free) struct rig *rig = stocked_rig(seed, 160 * KIB);

        change(rig, 1);
        hand_over_segment(rig, 3);
        for (uint8_t number = 4; number < 10; number++)
                fill(rig, number);
        change(rig, 2);
        if (error != 0)
                virtual_disk_fail_at(rig->medium, step, error);
        else
                virtual_disk_power_cut_at(rig->medium, step);
        bool written = flush(rig) >= 0, struck = virtual_disk_fault_struck(rig->medium);
        virtual_disk_fail_at(rig->medium, 0, error);
        if (error != 0)
                assert_true(knows(rig, 1) && knows(rig, 2) && commit_of(rig) == rig->commit);

        virtual_disk_power_cut(rig->medium);
        reopen(rig);
        if (!knows(rig, 1) || !knows(rig, 2) || (written && (commit_of(rig) != rig->commit || !may_hold(rig, 9))))
                FAIL("records were lost with seed %" PRIu64 ", at step %" PRIu64, seed, step);
        for (uint8_t number = 1; number < 10; number++)
                if (may_hold(rig, number) && read_chunk(rig, number) < 0)
                        FAIL("the index names a lost chunk with seed %" PRIu64 ", at step %" PRIu64, seed, step);

        fetch(rig, 3);
        assert_ok(flush(rig));
        reopen_without_index(rig);
        assert_true(knows(rig, 3));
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
                close_cache(rig);
                assert_ok(virtual_disk_damage_store(rig->medium, "cache/index"));
                virtual_disk_power_cut_at(rig->medium, step);
                struck = try_open(rig) < 0;
                virtual_disk_power_cut_at(rig->medium, 0);
                reopen(rig);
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
                (chance_one_in(chance, 3) ? reopen_without_index : reopen)(rig);
                /* The server sends what has changed since the cache's cursor. */
                for (uint64_t newest = rig->commit, commit = commit_of(rig); commit > 0 && commit < newest; commit++) {
                        rig->commit = commit;
                        change(rig, rig->changed_by[commit + 1]);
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
                                fetch(rig, object);
                        else if (action < 4)
                                change(rig, object);
                        else if (action < 5)
                                fill(rig, chance_below(&chance, 30));
                        else if (action < 6)
                                (void) read_chunk(rig, chance_below(&chance, 30));
                        else if (action < 7 && rig->idle)
                                start_flush(rig);
                        else if (action < 9)
                                scheduler_step(rig->scheduler, USEC_NEVER);
                        else
                                misbehave(rig, &chance);
                        answers += knows(rig, chance_between(&chance, 1, OBJECTS));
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
