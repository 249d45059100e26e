/* What goes wrong in a storm. A fault lasts until its machine is healed. */
#include <errno.h>
#include <inttypes.h>

#include "common/message.h"
#include "tests/sim/storm.h"
#include "tests/support/test.h"

#define STEPS_AHEAD_MAX 16
#define LATENESS_MAX (30 * SECOND)
#define CLOCK_JUMP_MAX ((int64_t) 400 * 24 * 3600)
#define CACHE_PACKS "cache/packs"
#define CACHE_INDEX "cache/index"

enum ambush { AMBUSH_NONE, AMBUSH_CUT, AMBUSH_DEAFEN, AMBUSH_STRAND, AMBUSH_REPEAT };

static enum machine pick_client(struct storm *storm) {
        return chance_below(&storm->chance, USER_COUNT);
}

static enum machine pick_machine(struct storm *storm) {
        return chance_one_in(&storm->chance, 3) ? SERVER : pick_client(storm);
}

static void endanger(struct storm *storm, enum machine client, enum safety needed) {
        storm->had_power_cut = true;
        ledger_endanger(storm->ledger, client, needed);
        diary_endanger(&storm->users[client].diary, needed);
}

static void stop(struct storm *storm, enum machine machine, enum ending ending) {
        static const char *const endings[] = { "stops", "crashes", "loses power" };
        struct plight *plight = &storm->plights[machine];
        struct virtual_disk *disk = sim_disk(storm->sim, machine);

        if (!sim_is_running(storm->sim, machine))
                return;

        storm_say(storm, machine, "%s", endings[ending]);
        if (machine != SERVER)
                user_close_files(&storm->users[machine]);
        sim_stop(storm->sim, machine, ending);
        if (machine != SERVER && virtual_disk_boot_id(disk) != plight->boot_id)
                endanger(storm, machine, SAFE_FROM_POWER_CUT);

        plight->boot_id = virtual_disk_boot_id(disk);
        plight->doomed = false;
        virtual_disk_fail_at(disk, 0, 0);
}

/* A start may fail only for a fault of the disk that is still there. */
static void start(struct storm *storm, enum machine machine) {
        struct plight *plight = &storm->plights[machine];

        if (sim_is_running(storm->sim, machine))
                return;

        int r = sim_try_start(storm->sim, machine);

        storm_say(storm, machine, "starts: %s", strerror(-r));
        if (r < 0 && !plight->may_fail && !plight->may_be_full)
                FAIL("%s does not start: %s", sim_name(machine), strerror(-r));
        if (r >= 0 && machine != SERVER)
                sticks_note_start(storm, machine);
}

static void end_disk_faults(struct storm *storm, enum machine machine) {
        struct virtual_disk *disk = sim_disk(storm->sim, machine);

        storm->plights[machine].doomed = false;
        virtual_disk_fail_at(disk, 0, 0);
        virtual_disk_fail_reads(disk, 0);
        virtual_disk_fail_writes(disk, 0);
        virtual_disk_set_capacity(disk, CAPACITY_AMPLE);
}

static void reap(struct storm *storm, enum machine machine) {
        if (storm->plights[machine].doomed && virtual_disk_fault_struck(sim_disk(storm->sim, machine))) {
                storm_say(storm, machine, "has met its doom");
                stop(storm, machine, END_BY_CRASH);
        }
}

void mishaps_reap(struct storm *storm) {
        for (enum machine machine = 0; machine <= SERVER; machine++)
                reap(storm, machine);
}

void mishaps_heal(struct storm *storm, enum machine machine) {
        struct plight *plight = &storm->plights[machine];

        storm_say(storm, machine, "is healed");
        reap(storm, machine);
        end_disk_faults(storm, machine);
        if (!sim_is_running(storm->sim, machine))
                plight->may_fail = plight->may_be_full = false;
        start(storm, machine);
        if (machine == SERVER)
                return;

        plight->ambush = AMBUSH_NONE;
        virtual_link_set_state(sim_link(storm->sim, machine), LINK_UP);
        remote_set_offline(wolverine_server(sim_wolverine(storm->sim, machine)), false);
}

static void break_link(struct storm *storm) {
        static const char *const states[] = { "up", "cut", "stalled", "deaf" };
        enum machine client = pick_client(storm);
        enum link_state state = chance_between(&storm->chance, LINK_CUT, LINK_DEAF);

        storm_say(storm, client, "its link is %s", states[state]);
        virtual_link_set_state(sim_link(storm->sim, client), state);
}

static void shape_link(struct storm *storm) {
        enum machine client = pick_client(storm);
        usec_t round_trip = chance_between(&storm->chance, MILLISECOND, 700 * MILLISECOND);

        storm_say(storm, client, "its link has a round trip of %" PRIu64 " us", round_trip);
        virtual_link_shape(sim_link(storm->sim, client), round_trip,
                           chance_between(&storm->chance, 100 * KIB, 2 * MIB));
}

static void on_message(void *context, enum link_direction direction, struct bytes encoded) {
        struct plight *plight = context;
        struct storm *storm = plight->storm;
        enum machine client = plight - storm->plights;
        struct virtual_link *link = sim_link(storm->sim, client);
        struct message message;

        /* Its core runs on until the step is over, but a dead machine sends nothing. */
        if (plight->doomed && virtual_disk_fault_struck(sim_disk(storm->sim, client))) {
                virtual_link_set_state(link, LINK_CUT);
                return;
        }
        if (plight->ambush == AMBUSH_NONE || direction != LINK_TO_SERVER)
                return;
        assert_ok(message_decode(encoded, &message));
        if (message.type != MESSAGE_COMMIT && (message.type != MESSAGE_PUT || chance_one_in(&storm->chance, 2)))
                return;

        enum ambush ambush = plight->ambush;
        static const char *const fates[] = { "", "is cut off", "gets no answer", "comes late", "comes twice" };

        plight->ambush = AMBUSH_NONE;
        storm_say(storm, client, "its %s %s", message.type == MESSAGE_COMMIT ? "COMMIT" : "PUT", fates[ambush]);
        if (ambush == AMBUSH_STRAND)
                virtual_link_strand(link,
                                    chance_below(&storm->chance, LATENESS_MAX) >> chance_below(&storm->chance, 6));
        else if (ambush == AMBUSH_REPEAT)
                virtual_link_repeat(link);
        else
                virtual_link_set_state(link, ambush == AMBUSH_CUT ? LINK_CUT : LINK_DEAF);
}

static void ambush_upload(struct storm *storm) {
        enum machine client = pick_client(storm);

        storm->plights[client].ambush = chance_between(&storm->chance, AMBUSH_CUT, AMBUSH_REPEAT);
}

void mishaps_prepare(struct storm *storm, enum machine machine) {
        struct plight *plight = &storm->plights[machine];

        *plight = (struct plight){ virtual_disk_boot_id(sim_disk(storm->sim, machine)), .storm = storm };
        if (machine != SERVER)
                virtual_link_tap(sim_link(storm->sim, machine), on_message, plight);
}

static void go_offline(struct storm *storm) {
        enum machine client = pick_client(storm);

        storm_say(storm, client, "goes offline");
        if (sim_is_running(storm->sim, client))
                remote_set_offline(wolverine_server(sim_wolverine(storm->sim, client)), true);
}

static void restart(struct storm *storm) {
        enum machine machine = pick_machine(storm);

        stop(storm, machine, chance_between(&storm->chance, END_CLEANLY, END_BY_POWER_CUT));
        if (!chance_one_in(&storm->chance, 4))
                start(storm, machine);
}

/* One that is started right away meets its doom while it recovers. */
static void doom(struct storm *storm) {
        enum machine machine = pick_machine(storm);
        struct virtual_disk *disk = sim_disk(storm->sim, machine);
        uint64_t steps = chance_between(&storm->chance, 1, STEPS_AHEAD_MAX);
        bool power = !chance_one_in(&storm->chance, 3);

        if (chance_one_in(&storm->chance, 5))
                stop(storm, machine, END_BY_CRASH);
        storm_say(storm, machine, "will %s in %" PRIu64 " steps", power ? "lose power" : "crash", steps);
        if (power)
                virtual_disk_power_cut_at(disk, steps);
        else
                virtual_disk_crash_at(disk, steps);
        storm->plights[machine].doomed = storm->plights[machine].may_fail = true;

        start(storm, machine);
        if (!sim_is_running(storm->sim, machine) && machine != SERVER && power)
                endanger(storm, machine, SAFE_FROM_POWER_CUT);
}

static void fill_disk(struct storm *storm) {
        enum machine machine = pick_machine(storm);
        struct virtual_disk *disk = sim_disk(storm->sim, machine);
        uint64_t room = chance_below(&storm->chance, 4 * MIB) >> chance_below(&storm->chance, 20);

        storm_say(storm, machine, "has %" PRIu64 " bytes of room", room);
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used + room);
        storm->plights[machine].may_be_full = true;
}

static void fail_disk(struct storm *storm) {
        enum machine machine = pick_machine(storm);
        struct virtual_disk *disk = sim_disk(storm->sim, machine);
        uint64_t steps = chance_between(&storm->chance, 1, STEPS_AHEAD_MAX);

        if (storm->plights[machine].doomed)
                return;

        storm->plights[machine].may_fail = true;
        switch (chance_below(&storm->chance, 4)) {
        case 0:
                storm_say(storm, machine, "cannot read its disk");
                virtual_disk_fail_reads(disk, -EIO);
                break;
        case 1:
                storm_say(storm, machine, "cannot write its disk");
                virtual_disk_fail_writes(disk, -EIO);
                break;
        default:
                storm_say(storm, machine, "will have an I/O error in %" PRIu64 " steps", steps);
                virtual_disk_fail_at(disk, steps, -EIO);
        }
}

static void flip_cached_byte(struct storm *storm) {
        enum machine client = pick_client(storm);

        storm_say(storm, client, "a byte of its cache flips");
        virtual_disk_flip_any(sim_disk(storm->sim, client), CACHE_PACKS);
}

static void ruin_cache(struct storm *storm) {
        enum machine client = pick_client(storm);
        struct virtual_disk *disk = sim_disk(storm->sim, client);
        static const char *const wiped[] = { CACHE_INDEX, CACHE_PACKS, "cache" };
        size_t kind = chance_below(&storm->chance, ELEMENTS(wiped) + 1);

        stop(storm, client, chance_between(&storm->chance, END_CLEANLY, END_BY_POWER_CUT));
        if (kind < ELEMENTS(wiped)) {
                storm_say(storm, client, "loses %s", wiped[kind]);
                virtual_disk_wipe(disk, wiped[kind]);
        } else {
                storm_say(storm, client, "its index is damaged");
                virtual_disk_damage_store(disk, CACHE_INDEX);
        }
        start(storm, client);
}

static void jump_clock(struct storm *storm) {
        enum machine machine = pick_machine(storm);
        int64_t error = (int64_t) chance_below(&storm->chance, 2 * CLOCK_JUMP_MAX) - CLOCK_JUMP_MAX;

        storm_say(storm, machine, "its clock is %" PRId64 " s ahead", error);
        sim_set_clock_error(storm->sim, machine, error);
}

static void drop_kernel_caches(struct storm *storm) {
        enum machine client = pick_client(storm);

        storm_say(storm, client, "its kernel drops its caches");
        if (sim_is_running(storm->sim, client))
                kernel_drop_caches(sim_kernel(storm->sim, client));
}

/* Its owner revokes it, and joins a new one. */
static void lose_machine(struct storm *storm) {
        enum machine client = pick_client(storm);
        CLEANUP(virtual_disk_free) struct virtual_disk *blank = virtual_disk_new(0);

        stop(storm, client, END_BY_POWER_CUT);
        storm_say(storm, client, "is lost and replaced");
        endanger(storm, client, SAFE_FROM_LOSS);
        /* The new machine would be a stranger to an earlier server, and a twin of the old one is shut out. */
        if (storm->backup)
                virtual_disk_free(TAKE(storm->backup));
        mishaps_heal(storm, SERVER);
        sim_revoke(storm->sim, client);
        sim_restore(storm->sim, client, blank);
        mishaps_prepare(storm, client);
        virtual_link_set_state(sim_link(storm->sim, client), LINK_UP);
        sim_join(storm->sim, client);
        /* The folder is not the new machine's own work, so offline an old stick may rightly show it as it once was. */
        if (storm->stick_odds > 0 && user_sync(&storm->users[client], MINUTE) == 0)
                (void) diary_verify(&storm->users[client]);
}

static const struct {
        void (*strike)(struct storm *storm);
        unsigned weight;
} mishaps[] = {
        { break_link, 8 },   { shape_link, 3 },  { ambush_upload, 8 },      { go_offline, 3 },
        { restart, 8 },      { doom, 8 },        { fill_disk, 3 },          { fail_disk, 3 },
        { ruin_cache, 2 },   { jump_clock, 1 },  { drop_kernel_caches, 2 }, { flip_cached_byte, 3 },
        { lose_machine, 1 }, { backup_take, 2 },
};

void mishap_strike(struct storm *storm) {
        void (*strike)(struct storm * storm) = NULL;
        unsigned total = 0;

        for (size_t i = 0; i < ELEMENTS(mishaps); i++)
                if (storm->mishaps >> i & 1) {
                        total += mishaps[i].weight;
                        if (chance_below(&storm->chance, total) < mishaps[i].weight)
                                strike = mishaps[i].strike;
                }
        if (strike)
                strike(storm);
}
