#include "experiments/figures.h"
#include "experiments/replay.h"

/* The paper's handheld: its limit on the queues, a quarter of its memory, and its flash. */
#define QUEUE_MEMORY (15 * MIB)
#define PAGE_CACHE (16 * MIB)
#define FLASH_SIZE (16 * MIB)
#define FLASH_DELAY (300 * SECOND)
#define FLASH CARD

enum flash_content {
        FLASH_NONE,
        FLASH_OF_TREE, /* as in the paper: what unpacking the whole tree leaves there, whether it is used or not */
        FLASH_OF_USED, /* only files that the replay uses */
};

struct scene {
        const char *name;
        unsigned warm_percent; /* of the files that the replay uses, on the disk */
        enum flash_content flash;
};

static const struct scene scenes[] = {
        { "warm", 100 },
        { "half", 50 },
        { "flash", 100, FLASH_OF_TREE },
        { "useful-flash", 100, FLASH_OF_USED },
};

static const struct system systems[] = {
        { "bluefs" },
        { "static", STATIC_HIERARCHY },
        { "sleepless", .sleepless = true },
        { "fastest", .fastest = true },
        { "no-ranking", MECHANISM_RANKING },
        { "no-power-modes", MECHANISM_POWER_MODES },
        { "no-ghost-hints", MECHANISM_GHOST_HINTS },
        { "no-joint-bursts", MECHANISM_JOINT_BURSTS },
        { "no-scouts", MECHANISM_SCOUTS },
};
#define SYSTEMS_UNABLATED 2

struct script {
        const struct trace *trace;
        const struct scene *scene;
};

static void report_of_device(const struct trial *trial, const char *device, const char *what, double value) {
        CLEANUP(free) char *quantity = string_format("%s %s", device, what);

        trial_report(trial, quantity, value);
}

/* As in the paper, the energy leaves out the machine's base power during the pauses. */
static void report(const struct trial *trial, usec_t delay, const struct wolverine_status *before,
                   const struct wolverine_status *after) {
        double seconds = (double) delay / SECOND;
        double energy = seconds * (double) after->devices[1].profile->base_power / MICROS;

        for (size_t i = 0; i < after->device_count; i++) {
                const struct gauge_reading *from = &before->devices[i].gauge, *to = &after->devices[i].gauge;

                energy += to->energy - from->energy;
                report_of_device(trial, after->devices[i].name, "energy", to->energy - from->energy);
                report_of_device(trial, after->devices[i].name, "reads", (double) (to->reads - from->reads));
                report_of_device(trial, after->devices[i].name, "wakes", (double) (to->wakes - from->wakes));
        }
        trial_report(trial, "delay", seconds);
        trial_report(trial, "energy", energy);
}

static void emulate(struct sim *sim, const struct trial *trial, const char *device, const char *profile) {
        if (trial->system->sleepless)
                hardware_emulate_awake(sim, device, profile);
        else
                sim_emulate(sim, SUBJECT, device, profile);
}

static void replay_opening(struct sim *sim, const struct trial *trial, const void *context) {
        const struct hardware *hardware = trial->hardware;
        const struct script *script = context;

        (void) hardware_shape_link(sim, hardware->network, trial->added_latency, 0);
        sim_start(sim, SUBJECT);
        wolverine_set_power(sim_wolverine(sim, SUBJECT),
                            &(struct power_setting){
                                    true, .knob = trial->system->fastest ? KNOB_MAX : POWER_SETTING_DEFAULT.knob });
        emulate(sim, trial, "local", hardware->disk);
        emulate(sim, trial, "server", hardware->network);
        if (script->scene->flash != FLASH_NONE) {
                sim_plug(sim, FLASH, SUBJECT);
                sim_emulate(sim, SUBJECT, stick_name(FLASH), hardware->flash);
        }
        hardware_rest(sim);

        struct wolverine_status before = sim_status(sim, SUBJECT);
        usec_t delay = replay_run(sim, script->trace, &(struct replay_options){ OPENING_OPERATIONS, true, PAGE_CACHE });

        /* Work that was put off counts too. */
        hardware_rest(sim);
        struct wolverine_status after = sim_status(sim, SUBJECT);
        report(trial, delay, &before, &after);
}

/* Whole folders in no order, as an archive holds them, until the flash is full. With among, only those files. */
static void choose_for_flash(const struct trace *trace, struct chance *chance, const bool among[],
                             struct file_list *chosen) {
        CLEANUP(free) size_t *folders = memory_zeroed(trace->folders, sizeof(*folders));
        size_t bytes = 0;

        for (size_t i = 0; i < trace->folders; i++) {
                size_t other = chance_below(chance, i + 1);

                folders[i] = folders[other];
                folders[other] = i;
        }
        for (size_t i = 0; i < trace->folders; i++)
                for (size_t file = 0; file < trace->snapshot_files && bytes < FLASH_SIZE; file++)
                        if (trace->files.items[file].folder == folders[i] && (!among || among[file])) {
                                ARRAY_APPEND(chosen, file);
                                bytes += trace->files.items[file].size;
                        }
}

static void stock_flash(struct sim *sim, const struct trace *trace, const struct file_list *chosen) {
        sim_add_stick(sim, FLASH, SUBJECT, FLASH_SIZE);
        replay_warm(sim, trace, chosen);
        sim_order(sim, SUBJECT,
                  (struct device_order){ ORDER_SET, stick_name(FLASH), .delay = &(usec_t){ FLASH_DELAY } });
        sim_unplug(sim, FLASH);
}

/* The server gets only the files that matter to the replay. */
static void set_scene(struct sim *sim, const struct script *script, struct chance *chance) {
        const struct trace *trace = script->trace;
        CLEANUP(free) bool *present = memory_zeroed(trace->files.count, sizeof(bool));
        SCOPED(file_list_release) struct file_list on_disk = {}, on_flash = {};

        for (size_t i = 0; i < OPENING_OPERATIONS; i++)
                present[trace->operations.items[i].file] = true;
        if (script->scene->flash != FLASH_NONE)
                choose_for_flash(trace, chance, script->scene->flash == FLASH_OF_USED ? present : NULL, &on_flash);
        for (size_t file = 0; file < trace->snapshot_files; file++)
                if (present[file] && chance_below(chance, 100) < script->scene->warm_percent)
                        ARRAY_APPEND(&on_disk, file);
        ARRAY_FOREACH (file, &on_flash)
                present[*file] = true;

        sim_join(sim, DESKTOP);
        replay_write_snapshot(sim, trace, present);
        sim_stop(sim, DESKTOP, END_CLEANLY);

        sim_settings(sim, SUBJECT)->queue_memory = QUEUE_MEMORY;
        /* So that it holds only what it is given. Each trial sets this anew. */
        sim_settings(sim, SUBJECT)->switched_off = MECHANISM_SCOUTS;
        sim_join(sim, SUBJECT);
        replay_warm(sim, trace, &on_disk);
        if (script->scene->flash != FLASH_NONE) {
                /* So that nothing is still in memory, where a read would not fill the flash. */
                sim_restart(sim, SUBJECT, END_CLEANLY);
                stock_flash(sim, trace, &on_flash);
        }
        sim_stop(sim, SUBJECT, END_CLEANLY);
}

void figure_energy(const struct hardware *hardware, uint64_t seed, bool ablate) {
        SCOPED(trace_release) struct trace trace = trace_generate(trace_shape_named("purcell"), seed);

        for (const struct scene *scene = scenes; scene < scenes + ELEMENTS(scenes); scene++) {
                CLEANUP(sim_free) struct sim *sim = sim_new(seed);
                struct script script = { &trace, scene };
                size_t count = scene->flash != FLASH_NONE ? 1 : ablate ? ELEMENTS(systems) : SYSTEMS_UNABLATED;

                (void) hardware_shape_link(sim, hardware->network, 0, 0);
                set_scene(sim, &script, &(struct chance){ seed });
                for (usec_t latency = 0; latency <= 30 * MILLISECOND; latency += 30 * MILLISECOND)
                        for (size_t i = 0; i < count; i++)
                                trial_run(sim, &(struct trial){ "energy", hardware, scene->name, latency, &systems[i] },
                                          replay_opening, &script);
        }
}
