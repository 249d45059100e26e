/* The course of a storm, and the checks at its end. */
#include "tests/sim/storm.h"

#include <errno.h>
#include <stdio.h>

#include "tests/sim/circumstances.h"
#include "tests/sim/story.h"

#define STEPS_MIN 30
#define STEPS_MAX 300
#define TIME_TO_ARRIVE (2 * SECOND)

void storm_say(struct storm *storm, enum machine machine, const char *format, ...) {
        va_list arguments;

        if (!storm->verbose)
                return;
        fprintf(stderr, "%3u %11.6f %-7s ", storm->step, (double) sim_now(storm->sim) / SECOND, sim_name(machine));
        va_start(arguments, format);
        vfprintf(stderr, format, arguments);
        va_end(arguments);
        fputc('\n', stderr);
}

void storm_pass_time(struct storm *storm) {
        static const usec_t limits[] = { MILLISECOND,       20 * MILLISECOND,   300 * MILLISECOND,  300 * MILLISECOND,
                                         900 * MILLISECOND, 2500 * MILLISECOND, 2500 * MILLISECOND, MINUTE };

        sim_wait(storm->sim, chance_below(&storm->chance, limits[chance_below(&storm->chance, ELEMENTS(limits))]));
}

bool storm_explains(const struct user *user, int error) {
        const struct plight *own = &user->storm->plights[user->client], *server = &user->storm->plights[SERVER];

        switch (error) {
        case -ENETDOWN:
                return user->storm->mishaps != 0;
        case -EIO:
                return own->may_fail || server->may_fail;
        case -ENOSPC:
                return own->may_be_full;
        default:
                return false;
        }
}

static const struct circumstance_limits circumstances = { 400 * MILLISECOND, 512 * KIB, 2 * MIB };

/* Each run has only some kinds of deed and of fault, so that none is always drowned by the others. */
static uint64_t pick_mask(struct chance *chance) {
        uint64_t mask = chance_next(chance);

        return chance_one_in(chance, 2) ? mask | chance_next(chance) : mask;
}

/* Versions are then thinned, and packs compacted, all through the storm. */
static void collect_every(struct sim *sim, usec_t interval) {
        if (sim_server_settings(sim)->collection_interval == interval)
                return;
        sim_server_settings(sim)->collection_interval = interval;
        sim_restart(sim, SERVER, END_CLEANLY);
}

static void begin(struct storm *storm) {
        collect_every(storm->sim, pick_setting(&storm->chance, 0, SECOND, 10 * SECOND));
        for (enum machine machine = 0; machine <= SERVER; machine++) {
                mishaps_prepare(storm, machine);
                virtual_disk_set_retry_odds(sim_disk(storm->sim, machine), pick_setting(&storm->chance, 0, 10, 30));
        }
        for (enum machine client = 0; client < USER_COUNT; client++) {
                struct user *user = &storm->users[client];

                *user = (struct user){ storm, client };
                pick_circumstances(storm->sim, &storm->chance, client, &circumstances);
                sim_join(storm->sim, client);
                sim_sync(storm->sim, client);
                if (client == 0)
                        sim_make_folder(storm->sim, client, SHARED_FOLDER);
                diary_open(user);
                user_furnish(user);
                sim_sync(storm->sim, client);
        }
        storm_sync_all(storm);

        storm->habits = pick_mask(&storm->chance);
        storm->mishaps = pick_mask(&storm->chance);
        if (chance_one_in(&storm->chance, 10))
                storm->mishaps = 0;
        sticks_prepare(storm);
        power_prepare(storm);
        sim_expect_errors(storm->sim);
}

static void take_step(struct storm *storm, unsigned mishap_odds) {
        struct user *user = &storm->users[chance_below(&storm->chance, USER_COUNT)];

        if (storm->stick_odds > 0 && chance_one_in(&storm->chance, storm->stick_odds))
                sticks_act(storm);
        else if (storm->power_odds > 0 && chance_one_in(&storm->chance, storm->power_odds))
                power_act(storm, user->client);
        else if (chance_one_in(&storm->chance, mishap_odds))
                mishap_strike(storm);
        else if (chance_one_in(&storm->chance, mishap_odds))
                mishaps_heal(storm, chance_one_in(&storm->chance, 3) ? SERVER : user->client);
        else if (chance_one_in(&storm->chance, 5))
                storm_pass_time(storm);
        else if (sim_is_running(storm->sim, user->client))
                user_act(user);
        mishaps_reap(storm);
}

static void end(struct storm *storm) {
        mishaps_heal(storm, SERVER);
        for (enum machine client = 0; client < USER_COUNT; client++) {
                mishaps_heal(storm, client);
                user_close_files(&storm->users[client]);
        }
        /* A refusal that is still on its way would fail a sync. */
        sim_wait(storm->sim, TIME_TO_ARRIVE);
        sticks_heal(storm);
        storm_sync_all(storm);
        storm_check_tree(storm);
        for (struct user *user = storm->users; user < storm->users + USER_COUNT; user++)
                assert_true(diary_verify(user));
        collect_every(storm->sim, 0);
        storm_sync_all(storm);
        storm_check_rest(storm);
        if (storm->backup)
                backup_revive(storm);
        else
                storm_check_purge(storm);
        for (enum machine client = 0; client < USER_COUNT; client++)
                diary_release(&storm->users[client].diary);
}

/* STEPS, if it is set, lists the only ones to take, with commas between. */
static bool step_is_wanted(unsigned step) {
        const char *wanted = getenv("STEPS");

        for (char *end; wanted && *wanted; wanted = end + (*end != '\0'))
                if (strtoul(wanted, &end, 10) == step)
                        return true;
        return !wanted;
}

uint64_t storm_run(uint64_t seed) {
        CLEANUP(sim_free) struct sim *sim = sim_new(seed);
        struct storm storm = { sim, ledger_new(), { ~seed }, .verbose = getenv("VERBOSE") != NULL };

        begin(&storm);

        struct chance course = { chance_next(&storm.chance) };
        unsigned steps = chance_between(&course, STEPS_MIN, STEPS_MAX), mishap_odds = chance_between(&course, 6, 30);

        for (storm.step = 1; storm.step <= steps; storm.step++) {
                storm.chance.state = chance_next(&course);
                if (step_is_wanted(storm.step))
                        take_step(&storm, mishap_odds);
        }
        end(&storm);
        ledger_free(storm.ledger);
        return scheduler_trace(sim_scheduler(sim));
}
