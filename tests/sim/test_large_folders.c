/* What a folder of very many names costs a machine that has not seen it: round trips, bytes and memory. */
#include <errno.h>

#include "tests/sim/story.h"

#define NAMES 6000
#define ROUND_TRIP (30 * MILLISECOND)
#define QUEUE_MEMORY (2 * MIB)
#define CACHE_INDEX "cache/index"

static struct link_counters traffic(struct sim *sim) {
        return virtual_link_counters(sim_link(sim, TABLET));
}

static uint64_t store_openings(struct sim *sim) {
        return virtual_disk_counters(sim_disk(sim, TABLET)).store_openings;
}

static uint64_t looked_up(struct sim *sim) {
        return virtual_disk_counters(sim_disk(sim, TABLET)).found_bytes;
}

/* TABLET joins afterwards, and so has been told nothing of it. */
static void make_large_folder(struct sim *sim) {
        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_write_files(sim, DESKTOP, "large", NAMES, 0);
        sim_write(sim, DESKTOP, "large/notes", "text");
        sim_sync(sim, DESKTOP);
        sim_join(sim, TABLET);
        virtual_link_shape(sim_link(sim, TABLET), ROUND_TRIP, 100 * MIB);
        sim_sync(sim, TABLET);
}

static size_t count_names(struct sim *sim) {
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, TABLET, "large");
        SCOPED(listing_release) struct listing listing = {};

        assert_ok(handle_list(folder, &listing));
        return listing.entries.count - 2;
}

struct fetch_count {
        unsigned fetches;
        uint64_t answered_bytes; /* before compression */
};

static void count_fetches(void *context, __attribute__((unused)) enum link_direction direction, struct bytes encoded) {
        struct fetch_count *count = context;

        count->fetches += message_type_of(encoded) == MESSAGE_FETCH;
        count->answered_bytes += message_type_of(encoded) == MESSAGE_FILL ? encoded.size : 0;
}

STORY_ON(1, one_name_costs_one_round_trip_and_a_new_one_does_not_refetch_the_folder) {
        struct fetch_count count = {};

        make_large_folder(sim);
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, TABLET, "large");
        virtual_link_tap(sim_link(sim, TABLET), count_fetches, &count);
        usec_t start = sim_now(sim);

        handle_close(sim_open(sim, TABLET, "large/notes"));
        assert_in_range(sim_now(sim) - start, ROUND_TRIP, 2 * ROUND_TRIP - 1);
        sim_wait(sim, MINUTE);
        assert_int_equal(count.fetches, 1);

        uint64_t for_one_name = count.answered_bytes;
        assert_int_equal(count_names(sim), NAMES + 1);
        assert_true(count.answered_bytes > 4 * for_one_name);
        sim_wait(sim, MINUTE);
        count.fetches = 0;
        uint64_t before = traffic(sim).bytes_down;

        sim_write(sim, DESKTOP, "large/theirs", "");
        sim_write(sim, TABLET, "large/mine", "");
        sim_settle(sim);
        assert_int_equal(count_names(sim), NAMES + 3);
        assert_int_equal(count.fetches, 0);
        assert_in_range(traffic(sim).bytes_down - before, 1, 4 * KIB);
        virtual_link_tap(sim_link(sim, TABLET), NULL, NULL);
}

/* Each is a miss, far from the last, for which the file scout could read thousands of names. */
STORY_ON(1, picking_files_here_and_there_does_not_read_the_folder_for_each) {
        const unsigned count = 20000, picks = 400;

        sim_stop(sim, LAPTOP, END_CLEANLY);
        sim_write_files(sim, DESKTOP, "large", count, 16);
        sim_sync(sim, DESKTOP);
        sim_join(sim, TABLET);
        assert_int_equal(count_names(sim), count);
        sim_wait(sim, MINUTE);
        kernel_drop_caches(sim_kernel(sim, TABLET));

        uint64_t start = looked_up(sim);
        assert_int_equal(count_names(sim), count);
        uint64_t for_listing = looked_up(sim) - start;

        start = looked_up(sim);
        for (unsigned i = 0; i < picks; i++)
                (void) assert_reads_file(sim, TABLET, "large", i * 7919 % count, 16);
        assert_in_range(looked_up(sim) - start, 1, 4 * for_listing);
}

struct queue_watch {
        struct sim *sim;
        uint64_t answered_bytes, most_queued;
};

static void watch_queues(void *context, __attribute__((unused)) enum link_direction direction, struct bytes encoded) {
        struct queue_watch *watch = context;

        watch->answered_bytes += message_type_of(encoded) == MESSAGE_FILL ? encoded.size : 0;
        watch->most_queued = MAX(watch->most_queued, sim_status(watch->sim, TABLET).queue_memory);
}

static void slow_down_cache(struct sim *sim, usec_t delay) {
        sim_settings(sim, TABLET)->queue_memory = QUEUE_MEMORY;
        sim_restart(sim, TABLET, END_CLEANLY);
        sim_sync(sim, TABLET);
        sim_expect_slow_media(sim);
        virtual_disk_slow_down(sim_disk(sim, TABLET), "cache", delay);
}

STORY_ON(1, a_listing_waits_for_a_slow_cache_so_that_unwritten_records_stay_few) {
        struct queue_watch watch = { sim };

        make_large_folder(sim);
        slow_down_cache(sim, SECOND);
        virtual_link_tap(sim_link(sim, TABLET), watch_queues, &watch);

        assert_int_equal(count_names(sim), NAMES + 1);
        virtual_link_tap(sim_link(sim, TABLET), NULL, NULL);
        virtual_disk_slow_down(sim_disk(sim, TABLET), "cache", 0);
        assert_true(watch.answered_bytes > QUEUE_MEMORY / 2);
        assert_in_range(watch.most_queued, 1, QUEUE_MEMORY / 4);
}

STORY_ON(1, but_not_for_ever_for_one_that_hangs) {
        make_large_folder(sim);
        slow_down_cache(sim, USEC_NEVER);
        sim_expect_errors(sim);
        usec_t start = sim_now(sim);

        assert_int_equal(count_names(sim), NAMES + 1);
        assert_in_range(sim_now(sim) - start, 10 * SECOND, 2 * MINUTE);
        virtual_disk_slow_down(sim_disk(sim, TABLET), "cache", 0);
}

/* Leaves TABLET offline, with all of it learned and not yet written. */
static void fetch_all_and_leave(struct sim *sim) {
        make_large_folder(sim);
        assert_int_equal(count_names(sim), NAMES + 1);
        assert_reads(sim, TABLET, "large/notes", "text");
        sim_set_offline(sim, TABLET, true);
        assert_true(sim_status(sim, TABLET).queue_memory > MIB);
}

static void assert_all_is_there(struct sim *sim) {
        kernel_drop_caches(sim_kernel(sim, TABLET));
        assert_int_equal(count_names(sim), NAMES + 1);
        assert_reads(sim, TABLET, "large/notes", "text");
}

static void assert_all_stays_and_follows_changes(struct sim *sim) {
        assert_all_is_there(sim);
        sim_set_offline(sim, TABLET, false);
        sim_rename(sim, DESKTOP, "large/0", "large/renamed");
        sim_settle(sim);
        sim_restart(sim, TABLET, END_BY_POWER_CUT);
        sim_sync(sim, TABLET);
        sim_set_offline(sim, TABLET, true);

        assert_all_is_there(sim);
        assert_absent(sim, TABLET, "large/0");
        assert_reads(sim, TABLET, "large/renamed", "");
}

STORY_ON(1, the_index_is_reopened_once_after_a_large_burst_and_all_still_reads_offline) {
        fetch_all_and_leave(sim);
        uint64_t before = store_openings(sim);

        sim_wait(sim, 10 * MINUTE);
        assert_int_equal(store_openings(sim) - before, 1);
        assert_all_stays_and_follows_changes(sim);
}

STORY_ON(1, an_index_that_cannot_be_reopened_is_rebuilt_and_all_still_reads_offline) {
        fetch_all_and_leave(sim);
        sim_expect_errors(sim);
        assert_ok(virtual_disk_damage_store(sim_disk(sim, TABLET), CACHE_INDEX));
        uint64_t before = store_openings(sim);

        sim_wait(sim, 10 * MINUTE);
        assert_int_equal(store_openings(sim) - before, 1);
        assert_all_stays_and_follows_changes(sim);
}

STORY_ON(1, a_disk_that_fails_just_while_the_index_is_reopened_loses_nothing) {
        fetch_all_and_leave(sim);
        sim_expect_errors(sim);
        while (sim_status(sim, TABLET).queue_memory > 0)
                sim_wait(sim, 100 * MILLISECOND);

        uint64_t before = store_openings(sim);
        virtual_disk_fail_reads(sim_disk(sim, TABLET), -ENOMEM);
        sim_wait(sim, 2 * SECOND);
        assert_true(store_openings(sim) > before);
        virtual_disk_fail_reads(sim_disk(sim, TABLET), 0);
        sim_wait(sim, 10 * MINUTE);
        assert_all_stays_and_follows_changes(sim);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(one_name_costs_one_round_trip_and_a_new_one_does_not_refetch_the_folder),
                cmocka_unit_test(picking_files_here_and_there_does_not_read_the_folder_for_each),
                cmocka_unit_test(a_listing_waits_for_a_slow_cache_so_that_unwritten_records_stay_few),
                cmocka_unit_test(but_not_for_ever_for_one_that_hangs),
                cmocka_unit_test(the_index_is_reopened_once_after_a_large_burst_and_all_still_reads_offline),
                cmocka_unit_test(an_index_that_cannot_be_reopened_is_rebuilt_and_all_still_reads_offline),
                cmocka_unit_test(a_disk_that_fails_just_while_the_index_is_reopened_loses_nothing),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
