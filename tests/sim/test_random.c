/* Two clients take turns at random calls, and must behave as one plain file system would. */
#include <inttypes.h>

#include "tests/sim/actor.h"
#include "tests/sim/circumstances.h"
#include "tests/sim/story.h"

#define SEEDS 200
#define REPLAYED_SEEDS 5
#define TURNS_MAX 12
#define CALLS_PER_TURN_MAX 80

static const char *const endings[] = { "cleanly", "after a crash", "after a power cut" };

static const struct circumstance_limits circumstances = { 200 * MILLISECOND, 2 * MIB, 8 * MIB };

static void restart_client(struct actor *actor) {
        enum ending ending = chance_below(actor->chance, ELEMENTS(endings));

        actor_say(actor, "restart %s", endings[ending]);
        if (ending == END_BY_POWER_CUT)
                sim_fsync(actor->sim, actor->client);
        actor_close_files(actor);
        sim_restart(actor->sim, actor->client, ending);
        kernel_be_patient(sim_kernel(actor->sim, actor->client));
}

static void restart_server(struct actor *actor) {
        enum ending ending = chance_below(actor->chance, ELEMENTS(endings));

        actor_say(actor, "restart the server %s", endings[ending]);
        sim_restart(actor->sim, SERVER, ending);
}

/* Of every scale: within a round trip, around a queue's delay, and past all delays. */
static void pass_time(struct actor *actor) {
        static const usec_t limits[] = { MILLISECOND,        20 * MILLISECOND,   300 * MILLISECOND,
                                         1500 * MILLISECOND, 1500 * MILLISECOND, MINUTE };
        usec_t duration = chance_below(actor->chance, limits[chance_below(actor->chance, ELEMENTS(limits))]);

        actor_say(actor, "wait %" PRIu64 " us", duration);
        sim_wait(actor->sim, duration);
}

static void interrupt_link(struct actor *actor) {
        enum link_state state = chance_between(actor->chance, LINK_CUT, LINK_DEAF);

        actor_say(actor, "link state %d", state);
        virtual_link_set_state(sim_link(actor->sim, actor->client), state);
        pass_time(actor);
        virtual_link_set_state(sim_link(actor->sim, actor->client), LINK_UP);
}

static void maybe_disturb(struct actor *actor, struct actor *idle, unsigned odds) {
        if (chance_one_in(actor->chance, 6))
                pass_time(actor);
        if (!chance_one_in(actor->chance, odds))
                return;

        struct actor *victim = chance_one_in(actor->chance, 4) ? idle : actor;

        switch (chance_below(actor->chance, 5)) {
        case 0:
                restart_server(victim);
                break;
        case 1:
                interrupt_link(victim);
                break;
        case 2:
                actor_say(victim, "drop the kernel's caches");
                kernel_drop_caches(sim_kernel(victim->sim, victim->client));
                break;
        default:
                restart_client(victim);
        }
}

static void take_turn(struct actor *actor, struct actor *idle, unsigned disturbance_odds) {
        /* What a sync has just brought in is the likeliest to be lost. */
        maybe_disturb(actor, idle, disturbance_odds > 0 ? 3 : 0);
        for (uint64_t calls = chance_between(actor->chance, 1, CALLS_PER_TURN_MAX); calls > 0; calls--) {
                actor_act(actor);
                maybe_disturb(actor, idle, disturbance_odds);
        }
        actor_say(actor, "sync");
        sim_sync(actor->sim, actor->client);
        assert_int_equal(sim_status(actor->sim, actor->client).pending_ops, 0);
        assert_int_equal(sim_status(actor->sim, actor->client).pending_bytes, 0);
}

/* A file with no name is no longer shared: each machine that has it open has its own, and the model has only one. */
static void close_files_deleted_by_other(struct actor *actor, const bool had_name[OPEN_FILES_MAX]) {
        for (size_t i = 0; i < OPEN_FILES_MAX; i++)
                if (actor->open_files[i].handle && had_name[i] && actor->open_files[i].object->links == 0)
                        handle_close(TAKE(actor->open_files[i].handle));
}

static void take_turns(struct actor actors[2]) {
        struct chance *chance = actors[0].chance;
        unsigned disturbance_odds = chance_one_in(chance, 4) ? 0 : chance_between(chance, 10, 100);

        for (uint64_t turns = chance_between(chance, 2, TURNS_MAX); turns > 0; turns--) {
                struct actor *actor = &actors[turns % 2], *idle = &actors[1 - turns % 2];
                bool had_name[OPEN_FILES_MAX];

                for (size_t i = 0; i < OPEN_FILES_MAX; i++)
                        had_name[i] = idle->open_files[i].handle && idle->open_files[i].object->links > 0;
                take_turn(actor, idle, disturbance_odds);
                actor_say(idle, "sync");
                sim_sync(idle->sim, idle->client);
                close_files_deleted_by_other(idle, had_name);
        }
}

static mode_t root_mode(struct sim *sim) {
        CLEANUP(handle_close) struct handle *root = sim_open(sim, DESKTOP, "");
        struct stat attributes;

        assert_ok(handle_stat(root, &attributes));
        return attributes.st_mode;
}

/* Yields the trace. */
static uint64_t run(uint64_t seed) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);
        struct chance chance = { ~seed };

        for (enum machine client = 0; client < CLIENT_COUNT; client++)
                pick_circumstances(sim, &chance, client, &circumstances);
        for (enum machine machine = 0; machine <= SERVER; machine++)
                virtual_disk_set_retry_odds(sim_disk(sim, machine), pick_setting(&chance, 0, 10, 30));
        for (enum machine client = DESKTOP; client <= LAPTOP; client++) {
                sim_join(sim, client);
                kernel_be_patient(sim_kernel(sim, client));
        }

        CLEANUP(model_free) struct model *model = model_new(root_mode(sim));
        struct actor actors[] = { { sim, model, &chance, DESKTOP }, { sim, model, &chance, LAPTOP } };

        take_turns(actors);
        sim_join(sim, TABLET);
        compare_trees(sim, model, (enum machine[]){ TABLET, DESKTOP, LAPTOP }, 3);

        actor_close_files(&actors[0]);
        actor_close_files(&actors[1]);
        sim_check_idle(sim);
        return scheduler_trace(sim_scheduler(sim));
}

static void run_once(uint64_t seed) {
        run(seed);
}

TEST(clients_that_take_turns_behave_as_the_model) {
        seeds_run(run_once, SEEDS);
}

TEST(a_seed_replays_exactly) {
        uint64_t previous = 0;

        for (uint64_t seed = 1; seed <= REPLAYED_SEEDS; seed++) {
                uint64_t trace = run(seed);

                assert_int_equal(run(seed), trace);
                assert_int_not_equal(trace, previous);
                previous = trace;
        }
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(clients_that_take_turns_behave_as_the_model),
                cmocka_unit_test(a_seed_replays_exactly),
        };

        if (getenv("SEED"))
                cmocka_set_test_filter("clients_*");
        return cmocka_run_group_tests(tests, NULL, NULL);
}
