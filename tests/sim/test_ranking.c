/* The laptop reads files that both its stick and the server have, each of them once, while one of the two changes. */
#include "tests/sim/power.h"
#include "tests/sim/story.h"

#define FILES 160
#define SIZE (4 * KIB)
#define A_FEW 5
#define BANDWIDTH (10 * MIB)

struct reader_of_files {
        struct sim *sim;
        unsigned next;
};

static struct reader_of_files carry_stick(struct sim *sim, usec_t round_trip) {
        sim_write_files(sim, DESKTOP, "files", FILES, SIZE);
        sim_add_stick(sim, STICK, DESKTOP, 16 * MIB);
        sim_sync(sim, DESKTOP);
        sim_pin(sim, STICK, "files");
        sim_unplug(sim, STICK);

        virtual_link_shape(sim_link(sim, LAPTOP), round_trip, BANDWIDTH);
        /* Else all the files would have come before anything changes. */
        sim_settings(sim, LAPTOP)->switched_off = MECHANISM_SCOUTS;
        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_plug(sim, STICK, LAPTOP);
        sim_sync(sim, LAPTOP);
        return (struct reader_of_files){ sim };
}

static void read_files(struct reader_of_files *reader, unsigned count, usec_t pause) {
        for (unsigned i = 0; i < count; i++) {
                (void) assert_reads_file(reader->sim, LAPTOP, "files", reader->next++, SIZE);
                sim_wait(reader->sim, pause);
        }
}

/* The other is not even asked. */
static void assert_served_by(struct reader_of_files *reader, const char *device) {
        const char *other = strcmp(device, "server") == 0 ? "stick" : "server";
        uint64_t served = sim_device(reader->sim, LAPTOP, device).status.read_bytes;
        uint64_t asked = sim_gauge(reader->sim, LAPTOP, other).reads;

        read_files(reader, A_FEW, SECOND / 2);
        assert_int_equal(sim_device(reader->sim, LAPTOP, device).status.read_bytes - served, A_FEW * SIZE);
        assert_int_equal(sim_gauge(reader->sim, LAPTOP, other).reads, asked);
}

static void slow_stick_down(struct sim *sim, usec_t delay) {
        virtual_disk_slow_down(sim_stick(sim, STICK), "", delay);
}

STORY(a_stick_that_turns_slow_loses_and_wins_again_when_it_is_fast) {
        struct reader_of_files reader = carry_stick(sim, 30 * MILLISECOND);
        read_files(&reader, 100, 0);
        assert_served_by(&reader, "stick");

        slow_stick_down(sim, 100 * MILLISECOND);
        read_files(&reader, A_FEW, 0);
        assert_served_by(&reader, "server");

        slow_stick_down(sim, 0);
        sim_wait(sim, MINUTE);
        read_files(&reader, 1, SECOND);
        assert_served_by(&reader, "stick");
}

static void assert_network_loses_and_wins_again(struct sim *sim, const char *profile) {
        struct reader_of_files reader = carry_stick(sim, MILLISECOND);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "server", .profile = profile });
        slow_stick_down(sim, 20 * MILLISECOND);
        read_files(&reader, 100, 0);
        assert_served_by(&reader, "server");

        virtual_link_shape(sim_link(sim, LAPTOP), 300 * MILLISECOND, BANDWIDTH);
        read_files(&reader, A_FEW, SECOND);
        assert_served_by(&reader, "stick");

        virtual_link_shape(sim_link(sim, LAPTOP), MILLISECOND, BANDWIDTH);
        sim_wait(sim, MINUTE);
        read_files(&reader, 1, SECOND);
        assert_served_by(&reader, "server");
}

STORY(a_network_that_turns_slow_loses_and_wins_again_when_it_is_fast) {
        assert_network_loses_and_wins_again(sim, "ethernet");
}

STORY(so_does_a_radio_that_saves_power) {
        assert_network_loses_and_wins_again(sim, "wifi");
}

STORY(a_radio_that_saves_power_is_shown_as_active_under_load) {
        struct reader_of_files reader = carry_stick(sim, MILLISECOND);
        sim_unplug(sim, STICK);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "server", .profile = "wifi" });
        sim_wait(sim, MINUTE);
        assert_string_equal(sim_gauge(sim, LAPTOP, "server").mode, "power-save");

        read_files(&reader, A_FEW, SECOND / 2);
        assert_string_equal(sim_gauge(sim, LAPTOP, "server").mode, "active");
        sim_wait(sim, SECOND);
        assert_string_equal(sim_gauge(sim, LAPTOP, "server").mode, "power-save");
}

STORY(a_radio_that_turned_slow_while_it_saved_power_wins_again) {
        struct reader_of_files reader = carry_stick(sim, MILLISECOND);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_SET, "server", .profile = "wifi" });
        slow_stick_down(sim, 50 * MILLISECOND);
        sim_wait(sim, MINUTE);
        read_files(&reader, 20, SECOND);
        assert_served_by(&reader, "server");

        virtual_link_shape(sim_link(sim, LAPTOP), 300 * MILLISECOND, BANDWIDTH);
        read_files(&reader, A_FEW, 2 * SECOND);
        assert_served_by(&reader, "stick");

        virtual_link_shape(sim_link(sim, LAPTOP), MILLISECOND, BANDWIDTH);
        sim_wait(sim, MINUTE);
        read_files(&reader, 1, SECOND);
        assert_served_by(&reader, "server");
}

STORY(a_loser_is_tried_once_a_minute_and_not_in_its_first) {
        struct reader_of_files reader = carry_stick(sim, 300 * MILLISECOND);
        slow_stick_down(sim, 20 * MILLISECOND);
        usec_t last_try = sim_now(sim);
        unsigned tries = 0;

        while (reader.next < 100) {
                uint64_t received = virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down;
                usec_t start = sim_now(sim);

                read_files(&reader, 1, 2 * SECOND);
                if (virtual_link_counters(sim_link(sim, LAPTOP)).bytes_down - received < SIZE)
                        continue;
                assert_in_range(start - last_try, MINUTE, MINUTE + 5 * SECOND);
                last_try = start;
                tries++;
        }
        assert_int_equal(tries, 3);
        assert_int_equal(sim_gauge(sim, LAPTOP, "server").reads, 0);
}

STORY(estimates_outlive_the_daemon) {
        struct reader_of_files reader = carry_stick(sim, 30 * MILLISECOND);
        assert_served_by(&reader, "stick");
        slow_stick_down(sim, 100 * MILLISECOND);
        read_files(&reader, A_FEW, 0);
        usec_t learned = sim_device(sim, LAPTOP, "stick").status.latency;
        assert_true(learned > 50 * MILLISECOND);

        sim_restart(sim, LAPTOP, END_CLEANLY);
        sim_order(sim, LAPTOP, (struct device_order){ ORDER_ATTACH, .folder = stick_folder(STICK) });
        assert_in_range(sim_device(sim, LAPTOP, "stick").status.latency, learned - 1, learned + 1);
        assert_served_by(&reader, "server");
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_stick_that_turns_slow_loses_and_wins_again_when_it_is_fast),
                cmocka_unit_test(a_network_that_turns_slow_loses_and_wins_again_when_it_is_fast),
                cmocka_unit_test(so_does_a_radio_that_saves_power),
                cmocka_unit_test(a_radio_that_saves_power_is_shown_as_active_under_load),
                cmocka_unit_test(a_radio_that_turned_slow_while_it_saved_power_wins_again),
                cmocka_unit_test(a_loser_is_tried_once_a_minute_and_not_in_its_first),
                cmocka_unit_test(estimates_outlive_the_daemon),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
