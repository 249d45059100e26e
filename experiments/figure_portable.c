#include <errno.h>

#include "experiments/figures.h"
#include "experiments/replay.h"
#include "tests/support/test.h"

/* The paper's laptop: its limit on the queues, and a quarter of its memory. */
#define QUEUE_MEMORY (50 * MIB)
#define PAGE_CACHE (32 * MIB)
#define STICK_SIZE GIB

enum { WITHOUT_STICK, LOOKASIDE, BLUEFS };

static const struct system systems[] = {
        [WITHOUT_STICK] = { "static", STATIC_HIERARCHY },
        [LOOKASIDE] = { "lookaside", STATIC_HIERARCHY },
        [BLUEFS] = { "bluefs" },
};

/* Lookaside only reads its stick. The policy keeps data out of the stick's queue, and a medium that is read-only keeps
 * the policy from evicting what is there. */
static void protect_stick(struct sim *sim) {
        struct device_order order = { ORDER_SET, stick_name(STICK), .policy = POLICY_AFFINITY_ONLY };

        sim_expect_errors(sim);
        virtual_disk_fail_writes(sim_stick(sim, STICK), -EROFS);
        assert_int_equal(sim_try_order(sim, SUBJECT, &order, NULL), -EROFS);
}

static void replay_whole(struct sim *sim, const struct trial *trial, const void *context) {
        const struct hardware *hardware = trial->hardware;
        const struct trace *trace = context;
        struct replay_options options = { trace->operations.count, .page_cache = PAGE_CACHE };

        usec_t round_trip =
                hardware_shape_link(sim, hardware->network, trial->added_latency, hardware->laptop_bytes_per_second);
        sim_start(sim, SUBJECT);
        wolverine_set_power(sim_wolverine(sim, SUBJECT), &(struct power_setting){ .knob = KNOB_MAX });
        sim_emulate(sim, SUBJECT, "local", hardware->laptop_disk);
        hardware_emulate_awake(sim, "server", hardware->network);
        if (trial->system != &systems[WITHOUT_STICK]) {
                sim_plug(sim, STICK, SUBJECT);
                sim_emulate(sim, SUBJECT, stick_name(STICK), hardware->stick);
        }
        sim_sync(sim, SUBJECT);
        if (trial->system == &systems[LOOKASIDE]) {
                protect_stick(sim);
                options.validation_time = round_trip;
        }

        trial_report(trial, "delay", (double) replay_run(sim, trace, &options) / SECOND);

        struct wolverine_status status = sim_status(sim, SUBJECT);
        for (size_t i = 0; i < status.device_count; i++) {
                CLEANUP(free) char *quantity = string_format("%s reads", status.devices[i].name);

                trial_report(trial, quantity, (double) status.devices[i].gauge.reads);
        }
}

void figure_portable(const struct hardware *hardware, const struct trace_shape *shape, uint64_t seed) {
        SCOPED(trace_release) struct trace trace = trace_generate(shape, seed);
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);

        sim_join(sim, DESKTOP);
        replay_write_snapshot(sim, &trace, NULL);
        sim_add_stick(sim, STICK, DESKTOP, STICK_SIZE);
        sim_pin(sim, STICK, "");
        sim_order(sim, DESKTOP, (struct device_order){ ORDER_UNPIN, stick_name(STICK), .path = "" });
        sim_unplug(sim, STICK);
        sim_stop(sim, DESKTOP, END_CLEANLY);

        sim_settings(sim, SUBJECT)->queue_memory = QUEUE_MEMORY;
        sim_join(sim, SUBJECT);
        sim_stop(sim, SUBJECT, END_CLEANLY);

        for (usec_t latency = 0; latency <= 60 * MILLISECOND; latency += 30 * MILLISECOND)
                for (size_t i = 0; i < ELEMENTS(systems); i++)
                        trial_run(sim, &(struct trial){ "portable", hardware, shape->name, latency, &systems[i] },
                                  replay_whole, &trace);
}
