/* Which links get compression, and what it saves. */
#include <inttypes.h>

#include "tests/sim/story.h"

#define MEGABIT ((uint64_t) 125000)
#define NEAR (MILLISECOND / 3)
#define FAR (30 * MILLISECOND)

/* Of one file, from the desktop to the server and from there to the laptop. */
struct crossing {
        uint64_t up, down;   /* bytes */
        uint64_t compressed; /* messages */
};

static void shape_links(struct sim *sim, usec_t round_trip, uint64_t bytes_per_second) {
        for (enum machine client = DESKTOP; client <= LAPTOP; client++)
                virtual_link_shape(sim_link(sim, client), round_trip, bytes_per_second);
}

static void connect_over(struct sim *sim, usec_t round_trip, uint64_t bytes_per_second) {
        shape_links(sim, round_trip, bytes_per_second);
        for (enum machine client = DESKTOP; client <= LAPTOP; client++)
                sim_restart(sim, client, END_CLEANLY);
        sim_settle(sim);
}

static struct crossing counted(struct sim *sim, struct crossing before) {
        struct link_counters desktop = virtual_link_counters(sim_link(sim, DESKTOP));
        struct link_counters laptop = virtual_link_counters(sim_link(sim, LAPTOP));

        return (struct crossing){ desktop.bytes_up - before.up, laptop.bytes_down - before.down,
                                  desktop.compressed + laptop.compressed - before.compressed };
}

static struct crossing cross(struct sim *sim, size_t size, void (*fill)(struct chance *, void *, size_t)) {
        CLEANUP(payload_unref) struct payload *data = payload_new(size);
        CLEANUP(free) char *path = string_format("%" PRIu64, sim_now(sim));
        struct crossing before = counted(sim, (struct crossing){ 0 });

        fill(scheduler_chance(sim_scheduler(sim)), payload_data(data), size);
        sim_write_bytes(sim, DESKTOP, path, payload_bytes(data));
        sim_settle(sim);
        assert_reads_bytes(sim, LAPTOP, path, payload_bytes(data));
        return counted(sim, before);
}

static void assert_text_shrinks(struct sim *sim, size_t size) {
        struct crossing text = cross(sim, size, chance_fill_text);

        assert_in_range(text.up, 1, size / 2);
        assert_in_range(text.down, 1, size / 2);
}

static void assert_nothing_is_compressed(struct sim *sim) {
        assert_int_equal(cross(sim, 8 * MIB, chance_fill_text).compressed, 0);
}

STORY(a_distant_link_is_compressed_from_the_first_byte) {
        connect_over(sim, FAR, 10 * MEGABIT);
        assert_text_shrinks(sim, 100 * KIB);
        assert_text_shrinks(sim, 2 * MIB);
}

STORY_ON(1, a_near_link_of_100_megabits_is_soon_found_to_be_slow) {
        connect_over(sim, NEAR, 100 * MEGABIT);
        cross(sim, 10 * MIB, chance_fill);
        assert_text_shrinks(sim, 4 * MIB);
}

STORY_ON(1, a_near_gigabit_link_is_never_compressed) {
        connect_over(sim, NEAR, 1000 * MEGABIT);
        assert_nothing_is_compressed(sim);
        assert_nothing_is_compressed(sim);
}

STORY_ON(1, a_distant_gigabit_link_is_soon_found_to_be_fast) {
        connect_over(sim, FAR, 1000 * MEGABIT);
        cross(sim, 32 * MIB, chance_fill);

        /* The other direction of each link has carried too little to be judged, so a few records are compressed. */
        struct crossing text = cross(sim, 8 * MIB, chance_fill_text);
        assert_true(text.up > 8 * MIB && text.down > 8 * MIB);
}

STORY_ON(1, a_link_that_slows_down_is_followed) {
        connect_over(sim, NEAR, 1000 * MEGABIT);
        assert_nothing_is_compressed(sim);
        shape_links(sim, NEAR, 10 * MEGABIT);
        cross(sim, 6 * MIB, chance_fill);
        assert_text_shrinks(sim, 2 * MIB);
}

STORY(noise_crosses_a_slow_link_as_it_is) {
        connect_over(sim, FAR, 10 * MEGABIT);
        struct crossing noise = cross(sim, 2 * MIB, chance_fill);

        assert_in_range(noise.up, 2 * MIB, 2 * MIB + 8 * KIB);
        assert_in_range(noise.down, 2 * MIB, 2 * MIB + 8 * KIB);
        /* The map, on its way up and down. */
        assert_in_range(noise.compressed, 1, 4);
}

STORY(the_records_of_many_files_are_compressed_in_both_directions) {
        const unsigned count = 300;

        connect_over(sim, FAR, 10 * MEGABIT);
        struct crossing before = counted(sim, (struct crossing){ 0 });
        assert_lists(sim, DESKTOP, "", "");
        assert_lists(sim, LAPTOP, "", "");
        sim_write_files(sim, DESKTOP, "empty", count, 0);
        sim_settle(sim);
        assert_reads_files(sim, LAPTOP, "empty", count, 0);

        /* As it is, an inode alone takes more. */
        struct crossing records = counted(sim, before);
        assert_in_range(records.up, 1, count * 50);
        assert_in_range(records.down, 1, count * 100);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_distant_link_is_compressed_from_the_first_byte),
                cmocka_unit_test(a_near_link_of_100_megabits_is_soon_found_to_be_slow),
                cmocka_unit_test(a_near_gigabit_link_is_never_compressed),
                cmocka_unit_test(a_distant_gigabit_link_is_soon_found_to_be_fast),
                cmocka_unit_test(a_link_that_slows_down_is_followed),
                cmocka_unit_test(noise_crosses_a_slow_link_as_it_is),
                cmocka_unit_test(the_records_of_many_files_are_compressed_in_both_directions),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
