/* Which device is read, and when one that sleeps is woken. */
#include "daemon/read_planner.h"
#include "tests/support/test.h"

enum { NETWORK, DISK, FLASH, DEVICE_COUNT };

static const struct priorities balanced = { KNOB_MAX / 2, 1 };

static struct device_prospect awake(bool over_network, usec_t time, double energy) {
        return (struct device_prospect){ true, over_network, { { time, energy }, { time, energy } } };
}

/* It reads in 10 ms, wakes in 800 ms for 1.2 J, and then idles at 0.5 W. */
static struct device_prospect sleeping_disk(void) {
        return (struct device_prospect){ true,
                                         false,
                                         { .now = { 810 * MILLISECOND, 1.2 },
                                           .ideal = { 10 * MILLISECOND },
                                           .waking = { 800 * MILLISECOND, 1.2 },
                                           .active_power = 0.5,
                                           .asleep = true,
                                           .would_wake = true } };
}

static void assert_order(struct priorities priorities, const struct device_prospect prospects[DEVICE_COUNT],
                         bool background, const char *expected) {
        size_t order[DEVICE_COUNT], count = read_planner_rank(&priorities, prospects, DEVICE_COUNT, background, order);
        char got[DEVICE_COUNT + 1] = "";

        for (size_t i = 0; i < count; i++)
                got[i] = "NDF"[order[i]];
        assert_string_equal(got, expected);
}

TEST(the_cost_weighs_time_and_the_energy_of_the_whole_machine) {
        struct expense expense = { SECOND, 4 };

        assert_int_equal(read_planner_weigh(&(struct priorities){ KNOB_MAX, 2 }, expense), SECOND);
        assert_int_equal(read_planner_weigh(&(struct priorities){ 0, 2 }, expense), 3 * SECOND);
        assert_int_equal(read_planner_weigh(&(struct priorities){ KNOB_MAX / 2, 2 }, expense), 2 * SECOND);
}

TEST(no_profile_makes_a_cost_overflow) {
        struct priorities frugal = { 0, 0.001 };

        assert_int_equal(read_planner_weigh(&frugal, (struct expense){ 0, 1e12 }),
                         read_planner_weigh(&frugal, (struct expense){ 0, 1e9 }));
}

TEST(the_knob_decides_between_a_fast_device_and_a_frugal_one) {
        struct device_prospect prospects[] = { {},
                                               awake(false, 10 * MILLISECOND, 0.1),
                                               awake(false, 30 * MILLISECOND, 0) };

        assert_order((struct priorities){ KNOB_MAX, 1 }, prospects, false, "DF");
        assert_order((struct priorities){ 0, 1 }, prospects, false, "FD");
}

TEST(a_network_that_is_only_a_little_faster_loses) {
        struct device_prospect prospects[] = { awake(true, MILLISECOND, 0), awake(false, 20 * MILLISECOND, 0),
                                               awake(false, 3 * MILLISECOND, 0) };

        assert_order(balanced, prospects, false, "FND");
}

TEST(a_metered_network_comes_after_a_disk_that_sleeps) {
        struct device_prospect prospects[] = { awake(true, MILLISECOND, 0), sleeping_disk(), {} };

        assert_order(balanced, prospects, false, "ND");
        assert_order((struct priorities){ KNOB_MAX / 2, 1, true }, prospects, false, "DN");
        assert_order((struct priorities){ KNOB_MAX / 2, 1, true }, prospects, true, "DN");
}

TEST(background_work_prefers_any_device_that_is_awake) {
        struct device_prospect prospects[] = { awake(true, 5 * SECOND, 0), sleeping_disk(), {} };

        assert_order(balanced, prospects, false, "DN");
        assert_order(balanced, prospects, true, "ND");
}

TEST(a_hint_is_what_the_sleep_has_cost) {
        struct device_prospect prospects[] = { awake(true, 65 * MILLISECOND, 0), sleeping_disk(), {} };
        struct ghost_hint hint = read_planner_hint(&balanced, prospects, DEVICE_COUNT, NETWORK).storage;

        assert_int_equal(hint.device, DISK);
        assert_int_equal(hint.loss, 60 * MILLISECOND);
        assert_int_equal(hint.delay, 55 * MILLISECOND);
        assert_int_equal(read_planner_hint(&balanced, prospects, DEVICE_COUNT, DISK).storage.loss, 0);

        prospects[FLASH] = awake(false, MILLISECOND, 0);
        assert_int_equal(read_planner_hint(&balanced, prospects, DEVICE_COUNT, FLASH).storage.loss, 0);
}

TEST(radio_and_disk_both_hear_of_a_read_that_either_would_have_sped_up) {
        struct device_prospect prospects[] = { awake(true, MILLISECOND, 0), sleeping_disk(), {} };

        prospects[NETWORK].forecast.now.time += 50 * MILLISECOND;
        prospects[NETWORK].forecast.asleep = true;
        struct ghost_hints hints = read_planner_hint(&balanced, prospects, DEVICE_COUNT, NETWORK);

        assert_int_equal(hints.network.loss, 50 * MILLISECOND);
        assert_int_equal(hints.storage.loss, 46 * MILLISECOND);
}

/* 0 if a hundred do not. */
static unsigned hints_to_wake(struct forecast disk, usec_t interval, usec_t delay) {
        struct ghost_hint hint = { DISK, 100 * MILLISECOND, delay };
        struct ghost_account account = {};

        for (unsigned count = 1; count <= 100; count++)
                if (read_planner_credit(&balanced, &account, &disk, hint, count * interval))
                        return count;
        return 0;
}

/* Nobody waits for the waking, so its cost is the 1.2 J. */
TEST(hints_wake_a_disk_once_they_add_up_to_the_cost_of_that) {
        assert_int_equal(hints_to_wake(sleeping_disk().forecast, 0, 0), 6);
        assert_int_equal(hints_to_wake(sleeping_disk().forecast, 200 * MILLISECOND, 0), 11);
}

TEST(time_that_is_lost_to_the_sleep_does_not_fade_the_hints) {
        assert_int_equal(hints_to_wake(sleeping_disk().forecast, 200 * MILLISECOND, 200 * MILLISECOND), 6);
}

TEST(a_trickle_that_would_not_pay_for_staying_awake_wakes_nothing) {
        assert_int_equal(hints_to_wake(sleeping_disk().forecast, SECOND, 0), 0);
}

/* One read would start its idle timer over, which is more than that read alone would gain. */
TEST(a_disk_that_idles_is_taken_back_into_use) {
        struct device_prospect prospects[] = { awake(true, 105 * MILLISECOND, 0),
                                               awake(false, 10 * MILLISECOND, 0),
                                               {} };

        prospects[DISK].forecast.now.energy = prospects[DISK].forecast.waking.energy = 0.5;
        assert_order(balanced, prospects, false, "ND");
        assert_int_equal(read_planner_hint(&balanced, prospects, DEVICE_COUNT, NETWORK).storage.loss,
                         100 * MILLISECOND);
        assert_int_equal(hints_to_wake(prospects[DISK].forecast, 0, 0), 3);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_cost_weighs_time_and_the_energy_of_the_whole_machine),
                cmocka_unit_test(no_profile_makes_a_cost_overflow),
                cmocka_unit_test(the_knob_decides_between_a_fast_device_and_a_frugal_one),
                cmocka_unit_test(a_network_that_is_only_a_little_faster_loses),
                cmocka_unit_test(a_metered_network_comes_after_a_disk_that_sleeps),
                cmocka_unit_test(background_work_prefers_any_device_that_is_awake),
                cmocka_unit_test(a_hint_is_what_the_sleep_has_cost),
                cmocka_unit_test(radio_and_disk_both_hear_of_a_read_that_either_would_have_sped_up),
                cmocka_unit_test(hints_wake_a_disk_once_they_add_up_to_the_cost_of_that),
                cmocka_unit_test(time_that_is_lost_to_the_sleep_does_not_fade_the_hints),
                cmocka_unit_test(a_trickle_that_would_not_pay_for_staying_awake_wakes_nothing),
                cmocka_unit_test(a_disk_that_idles_is_taken_back_into_use),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
