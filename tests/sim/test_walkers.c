/* What is fetched ahead of a program that walks a cold tree far away, and what is not. */
#include <errno.h>

#include "tests/sim/power.h"
#include "tests/sim/story.h"

#define ROUND_TRIP (30 * MILLISECOND)
#define BANDWIDTH (12 * MIB)
#define SMALL (2 * KIB)
#define FILES 20
#define BRANCHES 4

enum order { AS_LISTED, BY_NAME };

struct walker {
        struct sim *sim;
        enum order order;
        bool reads;
        unsigned files, folders; /* that it has come to */
};

static void plant(struct sim *sim, const char *path, unsigned levels_below) {
        sim_write_files(sim, DESKTOP, path, FILES, SMALL);
        for (unsigned i = 0; levels_below > 0 && i < BRANCHES; i++) {
                CLEANUP(free) char *inner = string_format("%s/folder-%u", path, i);
                plant(sim, inner, levels_below - 1);
        }
}

static void move_away(struct sim *sim, uint64_t bandwidth) {
        sim_settle(sim);
        virtual_link_shape(sim_link(sim, LAPTOP), ROUND_TRIP, bandwidth);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_sync(sim, LAPTOP);
}

static uint64_t fetched(struct sim *sim) {
        return virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down;
}

static int compare_names(const void *a, const void *b) {
        return strcmp(((const struct listing_entry *) a)->name, ((const struct listing_entry *) b)->name);
}

static void walk(struct walker *walker, const char *path) {
        CLEANUP(handle_close) struct handle *folder = sim_open(walker->sim, LAPTOP, path);
        SCOPED(listing_release) struct listing listing = {};

        assert_ok(handle_list(folder, &listing));
        if (walker->order == BY_NAME)
                qsort(listing.entries.items, listing.entries.count, sizeof(struct listing_entry), compare_names);
        walker->folders++;

        ARRAY_FOREACH (entry, &listing.entries) {
                CLEANUP(free) char *inner = string_format("%s/%s", path, entry->name);

                if (S_ISDIR(entry->type) && entry->name[0] != '.')
                        walk(walker, inner);
                if (S_ISREG(entry->type) && walker->reads)
                        (void) assert_reads_file(walker->sim, LAPTOP, path, (unsigned) strtoul(entry->name, NULL, 10),
                                                 SMALL);
                walker->files += S_ISREG(entry->type);
        }
}

/* Of 85 folders on four levels, and 1,700 files. */
static uint64_t round_trips_to_walk(struct walker walker) {
        plant(walker.sim, "tree", 3);
        move_away(walker.sim, BANDWIDTH);
        usec_t start = sim_now(walker.sim);

        walk(&walker, "tree");
        assert_int_equal(walker.folders, 85);
        assert_int_equal(walker.files, 85 * FILES);
        return (sim_now(walker.sim) - start) / ROUND_TRIP;
}

STORY(listing_a_tree_costs_about_a_round_trip_for_each_level_and_fetches_no_data) {
        assert_in_range(round_trips_to_walk((struct walker){ sim }), 4, 8);
        sim_wait(sim, MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "server").reads, 0);
}

/* The data alone takes 10. */
STORY(reading_a_tree_as_it_is_listed_costs_a_few_more) {
        assert_in_range(round_trips_to_walk((struct walker){ sim, AS_LISTED, true }), 10, 30);
}

STORY(and_so_does_reading_it_by_name) {
        assert_in_range(round_trips_to_walk((struct walker){ sim, BY_NAME, true }), 10, 30);
}

STORY(one_path_brings_nothing_that_lies_beside_it) {
        plant(sim, "tree", 3);
        move_away(sim, BANDWIDTH);
        uint64_t before = fetched(sim);

        (void) assert_reads_file(sim, LAPTOP, "tree/folder-1/folder-2/folder-3", 7, SMALL);
        sim_wait(sim, MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "server").reads, 1);
        assert_in_range(fetched(sim) - before, SMALL, 32 * KIB);
}

/* Gives the files that were fetched beyond those that were read. */
static uint64_t waste_of_picking(struct sim *sim, const char *folder, unsigned count, unsigned picks, size_t size) {
        uint64_t before = sim_gauge(sim, LAPTOP, "server").reads;

        for (unsigned i = 0; i < picks; i++)
                (void) assert_reads_file(sim, LAPTOP, folder, i * 397 % count, size);
        sim_wait(sim, MINUTE);
        return sim_gauge(sim, LAPTOP, "server").reads - before - picks;
}

STORY(guesses_stop_when_they_go_unused) {
        sim_write_files(sim, DESKTOP, "photos", 1000, 32 * KIB);
        sim_write_files(sim, DESKTOP, "films", 1, 2 * MIB);
        move_away(sim, MIB);
        assert_reads_files(sim, LAPTOP, "films", 1, 2 * MIB);
        assert_in_range(sim_device(sim, LAPTOP, "server").status.bytes_per_second, 1, MIB);
        sim_wait(sim, MINUTE);

        assert_in_range(waste_of_picking(sim, "photos", 1000, 60, 32 * KIB), 1, 30);
}

STORY(a_walker_that_stops_leaves_at_most_a_window_unused) {
        sim_write_files(sim, DESKTOP, "photos", 400, 32 * KIB);
        move_away(sim, BANDWIDTH);
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, LAPTOP, "photos");
        SCOPED(listing_release) struct listing listing = {};
        assert_ok(handle_list(folder, &listing));
        uint64_t before = fetched(sim);

        for (size_t i = 2; i < 102; i++)
                (void) assert_reads_file(sim, LAPTOP, "photos",
                                         (unsigned) strtoul(listing.entries.items[i].name, NULL, 10), 32 * KIB);
        sim_wait(sim, MINUTE);
        assert_in_range(fetched(sim) - before - 100 * 32 * KIB, 256 * KIB, 2 * MIB + 128 * KIB);
        sim_check_idle(sim);
}

STORY(nothing_is_fetched_ahead_on_a_metered_link) {
        struct walker walker = { sim, AS_LISTED, true };

        plant(sim, "tree", 2);
        move_away(sim, BANDWIDTH);
        sim_set_power(sim, LAPTOP, false, true);

        walk(&walker, "tree/folder-0");
        walk(&walker, "tree/folder-1");
        sim_wait(sim, MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "server").reads, walker.files);

        sim_set_offline(sim, LAPTOP, true);
        CLEANUP(handle_close) struct handle *beside = sim_open(sim, LAPTOP, "tree/folder-2");
        SCOPED(listing_release) struct listing listing = {};
        assert_int_equal(handle_list(beside, &listing), -ENETDOWN);
}

STORY(nothing_is_read_ahead_from_a_disk_that_must_seek) {
        sim_write_files(sim, DESKTOP, "photos", 200, SMALL);
        move_away(sim, BANDWIDTH);
        assert_reads_files(sim, LAPTOP, "photos", 200, SMALL);
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_emulate(sim, LAPTOP, "local", "hdd");
        sim_set_offline(sim, LAPTOP, true);
        uint64_t before = sim_gauge(sim, LAPTOP, "local").reads;

        assert_reads_files(sim, LAPTOP, "photos", 50, SMALL);
        sim_wait(sim, MINUTE);
        assert_int_equal(sim_gauge(sim, LAPTOP, "local").reads - before, 50);
}

STORY(a_demand_goes_before_the_guesses_that_wait) {
        sim_write_files(sim, DESKTOP, "films", 1, 8 * MIB);
        sim_write_files(sim, DESKTOP, "notes", 1, SMALL);
        move_away(sim, 256 * KIB);
        CLEANUP(handle_close) struct handle *film = sim_open(sim, LAPTOP, "films/0");
        CLEANUP(payload_unref) struct payload *data = NULL;
        assert_ok(handle_read(film, 0, MIB, &data));
        uint64_t before = fetched(sim);

        assert_in_range(assert_reads_file(sim, LAPTOP, "notes", 0, SMALL), ROUND_TRIP, 5 * ROUND_TRIP);
        sim_wait(sim, MINUTE);
        assert_true(fetched(sim) - before > MIB);
}

STORY(a_walk_goes_on_when_the_link_breaks_under_its_guesses) {
        struct walker walker = { sim, AS_LISTED, true };

        plant(sim, "tree", 2);
        move_away(sim, BANDWIDTH);
        walk(&walker, "tree/folder-0");
        walk(&walker, "tree/folder-1/folder-0");

        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_CUT);
        sim_wait(sim, SECOND);
        sim_write(sim, DESKTOP, "tree/folder-1/folder-1/late", "news");
        sim_unlink(sim, DESKTOP, "tree/folder-1/folder-1/late");
        virtual_link_set_state(sim_link(sim, LAPTOP), LINK_UP);
        sim_settle(sim);

        walker.files = 0;
        walk(&walker, "tree");
        assert_int_equal(walker.files, 21 * FILES);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(listing_a_tree_costs_about_a_round_trip_for_each_level_and_fetches_no_data),
                cmocka_unit_test(reading_a_tree_as_it_is_listed_costs_a_few_more),
                cmocka_unit_test(and_so_does_reading_it_by_name),
                cmocka_unit_test(one_path_brings_nothing_that_lies_beside_it),
                cmocka_unit_test(guesses_stop_when_they_go_unused),
                cmocka_unit_test(a_walker_that_stops_leaves_at_most_a_window_unused),
                cmocka_unit_test(nothing_is_fetched_ahead_on_a_metered_link),
                cmocka_unit_test(nothing_is_read_ahead_from_a_disk_that_must_seek),
                cmocka_unit_test(a_demand_goes_before_the_guesses_that_wait),
                cmocka_unit_test(a_walk_goes_on_when_the_link_breaks_under_its_guesses),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
