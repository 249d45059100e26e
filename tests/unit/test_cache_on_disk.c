/* The cache with real threads, files and LMDB, which the virtual machine of test_cache.c stands in for. */
#include <errno.h>
#include <unistd.h>

#include "common/event_loop.h"
#include "common/posix_disk.h"
#include "devices/cache.h"
#include "tests/support/scratch.h"
#include "tests/support/test.h"

#define ROUNDS 40
#define OBJECTS_PER_ROUND 100

struct rig {
        struct event_loop *events;
        struct device *cache;
        struct write_burst burst;
        struct chunk_read read;
        unsigned waiting;
        int written, was_read;
};

static void arrive(struct rig *rig) {
        if (--rig->waiting == 0)
                event_loop_quit(rig->events);
}

static void on_written(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct rig *rig = CONTAINER_OF(burst, struct rig, burst);

        assert_null(outcome);
        rig->written = result;
        arrive(rig);
}

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        struct rig *rig = CONTAINER_OF(read, struct rig, read);

        if (result >= 0)
                assert_bytes_equal(payload_bytes(data), bytes_of(&read->id, sizeof(read->id)));
        rig->was_read = result;
        arrive(rig);
}

static int find(struct rig *rig, uint64_t object) {
        struct record found;
        return rig->cache->operations->find_record(rig->cache, &(struct record_key){ { object }, RECORD_INODE, 0 }, 0,
                                                   &found);
}

/* Learns of more objects, and writes them with a chunk while it reads the chunk of the round before. */
static void play_round(struct rig *rig, uint8_t round) {
        SCOPED(writer_release) struct writer items = {};
        struct write_budget budget = {};
        struct chunk_id id = { { round } };

        for (uint64_t i = 0; i < OBJECTS_PER_ROUND; i++)
                write_batch_item(&items,
                                 &(struct batch_item){ BATCH_COVER_OBJECT, { { round * OBJECTS_PER_ROUND + i } } });
        struct batch batch = { { round }, { round + 1 }, writer_bytes(&items) };
        rig->cache->operations->learn(rig->cache, &batch);

        CLEANUP(payload_unref) struct payload *data = payload_copy(bytes_of(&id, sizeof(id)));
        struct write_record *records[] = { write_record_of_batch(&budget, &batch),
                                           write_record_of_chunk(&budget, &id, data) };
        rig->burst = (struct write_burst){ records, ELEMENTS(records), on_written };
        rig->read = (struct chunk_read){ { { round - 1 } }, sizeof(id), .done = on_read };
        rig->waiting = 2;
        rig->cache->operations->write(rig->cache, &rig->burst);
        rig->cache->operations->read_chunk(rig->cache, &rig->read);
        assert_int_equal(find(rig, round * OBJECTS_PER_ROUND), 0);
        event_loop_run(rig->events);
        write_record_unref(records[0]);
        write_record_unref(records[1]);
}

TEST(a_cache_outlives_an_index_that_is_cut_short_under_it) {
        CLEANUP(scratch_remove) char *folder = scratch_new();
        CLEANUP(free) char *index = string_format("%s/cache/index", folder);
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(event_loop_free) struct event_loop *events = NULL;

        assert_ok(posix_disk_open(folder, &disk));
        assert_ok(event_loop_new(&events));
        struct cache_options options = { event_loop_interface(events), disk, "cache", "local", { 1 }, GIB };
        struct rig rig = { events };
        assert_ok(cache_open(&options, &rig.cache));

        for (uint8_t round = 1; round <= ROUNDS; round++) {
                bool damage = round == ROUNDS / 2;
                if (damage)
                        assert_ok(truncate(index, 0));
                play_round(&rig, round);
                assert_ok(rig.written);
                assert_int_equal(rig.was_read, round == 1 || damage ? -ENOENT : 0);
                assert_int_equal(find(&rig, OBJECTS_PER_ROUND), round < ROUNDS / 2 ? 0 : -ENODATA);
        }
        rig.cache->operations->close(rig.cache);

        /* A rebuild brings back all that was learned since. */
        assert_ok(truncate(index, 5000));
        assert_ok(cache_open(&options, &rig.cache));
        assert_int_equal(find(&rig, ROUNDS / 2 * OBJECTS_PER_ROUND), 0);
        play_round(&rig, ROUNDS + 1);
        assert_ok(rig.was_read);
        rig.cache->operations->close(rig.cache);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_cache_outlives_an_index_that_is_cut_short_under_it),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
