#include "experiments/figures.h"
#include "experiments/replay.h"
#include "tests/sim/story.h"

/* The paper stops at 512 KiB. */
#define SIZE_FIRST (4 * KIB)
#define SIZE_LAST (4 * MIB)
#define FILES_OF_A_SIZE 5

static const struct system systems[] = { { "static", STATIC_HIERARCHY }, { "bluefs" } };

static char *path_of(size_t size, unsigned number) {
        return string_format("%zu-%u", size, number);
}

static void read_each_file(struct sim *sim, const struct trial *trial, __attribute__((unused)) const void *context) {
        sim_start(sim, SUBJECT);
        sim_emulate(sim, SUBJECT, "local", trial->hardware->disk);
        hardware_emulate_awake(sim, "server", trial->hardware->network);

        for (size_t size = SIZE_FIRST; size <= SIZE_LAST; size *= 2)
                for (unsigned number = 0; number < FILES_OF_A_SIZE; number++) {
                        CLEANUP(free) char *path = path_of(size, number);
                        CLEANUP(free) char *subject = string_format("%zu", size / KIB);
                        struct trial of_size = *trial;

                        hardware_rest(sim);
                        usec_t start = sim_now(sim), first_bytes = replay_read(sim, path, size);

                        of_size.subject = subject;
                        trial_report(&of_size, "first", (double) first_bytes / SECOND);
                        trial_report(&of_size, "delay", (double) (sim_now(sim) - start) / SECOND);
                }
}

void figure_masking(const struct hardware *hardware, uint64_t seed) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);

        (void) hardware_shape_link(sim, hardware->network, 0, 0);
        sim_join(sim, DESKTOP);
        sim_join(sim, SUBJECT);
        for (size_t size = SIZE_FIRST; size <= SIZE_LAST; size *= 2)
                for (unsigned number = 0; number < FILES_OF_A_SIZE; number++) {
                        CLEANUP(free) char *path = path_of(size, number);
                        CLEANUP(payload_unref) struct payload *content = sim_noise(sim, size);

                        sim_write_bytes(sim, DESKTOP, path, payload_bytes(content));
                        sim_settle(sim);
                        (void) replay_read(sim, path, size);
                }
        sim_sync(sim, SUBJECT);
        sim_stop(sim, SUBJECT, END_CLEANLY);

        for (size_t i = 0; i < ELEMENTS(systems); i++)
                trial_run(sim, &(struct trial){ "masking", hardware, "files", 0, &systems[i] }, read_each_file, NULL);
}
