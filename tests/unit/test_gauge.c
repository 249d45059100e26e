/* A gauge in front of a device that takes as long as it is told to. */
#include "devices/gauge.h"

#include "tests/sim/virtual_loop.h"
#include "tests/support/test.h"

/* Round figures: 1 W more while active, 1 J to spin down, and 2 J and 1 s to spin up. */
#define DISK                                                                                                           \
        "kind = \"storage\"; base_power = \"1W\";"                                                                     \
        "read = { latency = \"10ms\"; bandwidth = \"1M\"; energy_per_mib = \"1J\"; };"                                 \
        "write = { latency = \"10ms\"; bandwidth = \"1M\"; energy_per_mib = \"1J\"; };"                                \
        "modes = ({ name = \"active\"; power = \"1.5W\"; }, { name = \"standby\"; power = \"0.5W\"; after = \"10s\";"  \
        "sleep_energy = \"1J\"; wake_time = \"1s\"; wake_energy = \"2J\"; });"
/* Virtual timers fire a little late. */
#define SLACK (10 * MILLISECOND)

struct bench {
        struct device device;
        struct scheduler *scheduler;
        struct virtual_loop *loop;
        struct gauge *gauge;
        usec_t takes;
        struct chunk_read *serving, read;
        struct timer service;
        bool done;
        struct power_probe probe;
        enum power_report report;
};

static void on_served(void *context) {
        struct chunk_read *read = ((struct bench *) context)->serving;

        read->done(read, 0, NULL);
}

static void serve(struct device *device, struct chunk_read *read) {
        struct bench *bench = CONTAINER_OF(device, struct bench, device);

        bench->serving = read;
        timer_start(&bench->service, bench->takes);
}

static struct profile profile_of(const char *choice) {
        struct config_problem problem;
        struct profile profile;

        assert_ok(profile_choose(choice, &profile, &problem));
        return profile;
}

static struct bench *bench_new(bool emulates) {
        static const struct device_operations operations = { .read_chunk = serve };
        struct profile profile = profile_of(DISK);
        struct bench *bench = NEW(struct bench);

        bench->device = (struct device){ &operations, DEVICE_CACHE, .estimator = estimator_for_storage() };
        bench->scheduler = scheduler_new(1);
        bench->loop = virtual_loop_new(bench->scheduler);
        bench->gauge = gauge_new(virtual_loop_interface(bench->loop), &bench->device, &profile);
        gauge_set_profile(bench->gauge, &profile, emulates);
        timer_init(&bench->service, virtual_loop_interface(bench->loop), on_served, bench);
        return bench;
}

static void bench_free(struct bench *bench) {
        gauge_free(bench->gauge);
        virtual_loop_free(bench->loop);
        scheduler_free(bench->scheduler);
        free(bench);
}
DEFINE_CLEANUP(struct bench *, bench_free)

static void on_read(struct chunk_read *read, int result, __attribute__((unused)) struct payload *data) {
        assert_ok(result);
        CONTAINER_OF(read, struct bench, read)->done = true;
}

static usec_t timed_read(struct bench *bench, uint32_t size, bool first) {
        usec_t start = scheduler_now(bench->scheduler);

        bench->done = false;
        bench->read = (struct chunk_read){ .size = size, .done = on_read };
        gauge_read(bench->gauge, &bench->read, first);
        assert_true(scheduler_run_until(bench->scheduler, &bench->done, MINUTE));
        return scheduler_now(bench->scheduler) - start;
}

/* Until it is believed. */
static void read_slowly(struct bench *bench, usec_t takes) {
        bench->takes = takes;
        for (int i = 0; i < 3; i++)
                timed_read(bench, 1, true);
}

static void assert_near(usec_t time, usec_t expected) {
        assert_in_range(time, expected - MIN(expected, SLACK), expected + SLACK);
}

static usec_t forecast_of(const struct bench *bench, size_t size, bool first) {
        return gauge_forecast(bench->gauge, size, first, false).now.time;
}

TEST(the_mode_follows_the_idle_time_with_no_timer) {
        CLEANUP(bench_free) struct bench *bench = bench_new(false);

        scheduler_run_for(bench->scheduler, 9 * SECOND);
        assert_string_equal(gauge_reading(bench->gauge).mode, "active");
        scheduler_run_for(bench->scheduler, 2 * SECOND);
        assert_string_equal(gauge_reading(bench->gauge).mode, "standby");
        assert_int_equal(scheduler_events_fired(bench->scheduler), 0);
}

TEST(energy_adds_up_idling_transitions_and_reads) {
        CLEANUP(bench_free) struct bench *bench = bench_new(true);

        scheduler_run_for(bench->scheduler, MINUTE);
        assert_float_equal(gauge_reading(bench->gauge).energy, 10 + 1, 0.01);
        timed_read(bench, MIB / 4, false);
        scheduler_run_for(bench->scheduler, MINUTE);
        /* It is active while it spins up, and while it reads. */
        assert_float_equal(gauge_reading(bench->gauge).energy, 11 + 2 + 0.25 + (1 + 0.25 + 10) + 1, 0.05);
}

TEST(emulation_holds_a_read_up_for_as_long_as_the_profile_says) {
        CLEANUP(bench_free) struct bench *bench = bench_new(true);

        assert_near(timed_read(bench, MIB / 4, true), 260 * MILLISECOND);
        scheduler_run_for(bench->scheduler, MINUTE);
        assert_near(forecast_of(bench, MIB / 4, true), 1260 * MILLISECOND);
        assert_near(timed_read(bench, MIB / 4, true), 1260 * MILLISECOND);
        assert_int_equal(gauge_reading(bench->gauge).wakes, 1);
}

TEST(another_profile_lets_go_what_the_last_one_held_up) {
        CLEANUP(bench_free) struct bench *bench = bench_new(true);
        struct profile fast = profile_of("nvme");

        bench->read = (struct chunk_read){ .size = GIB, .done = on_read };
        gauge_read(bench->gauge, &bench->read, true);
        assert_false(scheduler_run_until(bench->scheduler, &bench->done, MINUTE));
        gauge_set_profile(bench->gauge, &fast, true);
        assert_true(scheduler_run_until(bench->scheduler, &bench->done, SLACK));
        assert_near(timed_read(bench, KIB, true), 0);
}

TEST(first_blocks_following_blocks_and_waking_are_learned_apart) {
        CLEANUP(bench_free) struct bench *bench = bench_new(false);

        read_slowly(bench, 200 * MILLISECOND);
        bench->takes = 50 * MILLISECOND;
        timed_read(bench, 128 * KIB, false);
        scheduler_run_for(bench->scheduler, MINUTE);
        bench->takes = 3200 * MILLISECOND;
        timed_read(bench, 1, true);

        scheduler_run_for(bench->scheduler, SECOND);
        assert_near(forecast_of(bench, 1, true), 200 * MILLISECOND);
        assert_near(forecast_of(bench, 128 * KIB, false), 50 * MILLISECOND);
        scheduler_run_for(bench->scheduler, MINUTE);
        assert_near(forecast_of(bench, 1, true), 3200 * MILLISECOND);
}

static enum power_report tell(struct power_probe *probe) {
        return CONTAINER_OF(probe, struct bench, probe)->report;
}

static void keep(__attribute__((unused)) struct power_probe *probe) {
}

TEST(what_the_system_tells_wins_over_the_idle_timer) {
        CLEANUP(bench_free) struct bench *bench = bench_new(false);

        bench->probe = (struct power_probe){ tell, .free = keep };
        gauge_set_probe(bench->gauge, &bench->probe);
        bench->report = POWER_ASLEEP;
        assert_true(gauge_is_asleep(bench->gauge));
        bench->report = POWER_AWAKE;
        scheduler_run_for(bench->scheduler, MINUTE);
        assert_false(gauge_is_asleep(bench->gauge));
        bench->report = POWER_UNTOLD;
        scheduler_run_for(bench->scheduler, MINUTE);
        assert_true(gauge_is_asleep(bench->gauge));
}

TEST(estimates_are_recalled_for_the_same_profile_and_when_whole) {
        CLEANUP(bench_free) struct bench *before = bench_new(false);
        CLEANUP(bench_free) struct bench *after = bench_new(false);
        CLEANUP(bench_free) struct bench *emulating = bench_new(true);
        SCOPED(writer_release) struct writer estimates = {};

        read_slowly(before, 200 * MILLISECOND);
        write_estimates(&estimates, before->gauge);

        gauge_recall(emulating->gauge, writer_bytes(&estimates));
        assert_int_equal(forecast_of(emulating, 0, true), 10 * MILLISECOND);
        gauge_recall(after->gauge, bytes_of(estimates.data, estimates.size - 1));
        assert_int_equal(forecast_of(after, 0, true), 10 * MILLISECOND);
        gauge_recall(after->gauge, writer_bytes(&estimates));
        assert_near(forecast_of(after, 0, true), 200 * MILLISECOND);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(the_mode_follows_the_idle_time_with_no_timer),
                cmocka_unit_test(energy_adds_up_idling_transitions_and_reads),
                cmocka_unit_test(emulation_holds_a_read_up_for_as_long_as_the_profile_says),
                cmocka_unit_test(another_profile_lets_go_what_the_last_one_held_up),
                cmocka_unit_test(first_blocks_following_blocks_and_waking_are_learned_apart),
                cmocka_unit_test(what_the_system_tells_wins_over_the_idle_timer),
                cmocka_unit_test(estimates_are_recalled_for_the_same_profile_and_when_whole),
        };

        return cmocka_run_group_tests(tests, NULL, NULL);
}
