#include "tests/sim/sim.h"

#include <errno.h>

#include "common/log.h"
#include "daemon/damage_report.h"
#include "devices/join.h"
#include "tests/support/test.h"

#define FIRST_USER 1000
#define CLOCK_ERROR_MAX 3600
#define SYNC_TIMEOUT (5 * MINUTE)

#define TIME_TO_REST (3 * MINUTE)
#define IDLE_TIME (60 * MINUTE)
#define PING_INTERVAL (5 * MINUTE)
#define CONNECTIONS_PER_CLIENT 2
#define EVENTS_PER_PING_MAX 8

struct computer {
        struct virtual_disk *medium;
        struct virtual_media *media;
        struct virtual_link *link;
        int64_t clock_error;
        struct public_key key;
        struct dialer *dialer;
        struct enrolment enrolment;
        struct wolverine_settings settings;

        /* While it runs. */
        struct virtual_loop *loop;
        struct disk *disk;
        struct server *server;
        struct wolverine *wolverine;
        struct kernel *kernel;
};

/* An administrator's command, which is a process of its own beside the server. */
struct console {
        struct virtual_loop *loop;
        struct disk *disk;
        struct admin *admin;
};

struct sim {
        struct scheduler *scheduler;
        struct virtual_network *network;
        struct computer computers[SERVER + 1];
        struct virtual_disk *sticks[STICK_COUNT];
        bool has_slow_media;
        struct console console; /* of sim_admin() */
        enum log_level log_level;
        struct server_settings server_settings;
};

struct awaited {
        bool finished;
        int result;
        struct enrolment enrolment;
};

const char *sim_name(enum machine machine) {
        static const char *const names[] = { "desktop", "laptop", "tablet", "phone", "guest", "server" };

        return names[machine];
}

uid_t sim_user(enum machine client) {
        return FIRST_USER + client;
}

struct scheduler *sim_scheduler(struct sim *sim) {
        return sim->scheduler;
}

struct virtual_disk *sim_disk(struct sim *sim, enum machine machine) {
        return sim->computers[machine].medium;
}

struct virtual_media *sim_media(struct sim *sim, enum machine client) {
        return sim->computers[client].media;
}

struct virtual_disk *sim_stick(struct sim *sim, enum stick stick) {
        return sim->sticks[stick];
}

void sim_overwrite_stick(struct sim *sim, enum stick stick, const struct virtual_disk *disk) {
        virtual_disk_free(sim->sticks[stick]);
        sim->sticks[stick] = virtual_disk_copy(disk, chance_next(scheduler_chance(sim->scheduler)));
}

struct virtual_link *sim_link(struct sim *sim, enum machine client) {
        return sim->computers[client].link;
}

struct wolverine_settings *sim_settings(struct sim *sim, enum machine client) {
        return &sim->computers[client].settings;
}

static struct computer *running(struct sim *sim, enum machine machine) {
        if (!sim->computers[machine].loop)
                FAIL("%s is not running", sim_name(machine));
        return &sim->computers[machine];
}

struct virtual_loop *sim_loop(struct sim *sim, enum machine machine) {
        return running(sim, machine)->loop;
}

struct kernel *sim_kernel(struct sim *sim, enum machine client) {
        return running(sim, client)->kernel;
}

struct wolverine_status sim_status(struct sim *sim, enum machine client) {
        struct wolverine_status status;

        wolverine_status(running(sim, client)->wolverine, &status);
        return status;
}

bool sim_reports_lost_data(struct sim *sim, enum machine client) {
        const char *damage = sim_status(sim, client).damage;

        return damage && strncmp(damage, DAMAGE_TORN_OPENING, strlen(DAMAGE_TORN_OPENING)) != 0;
}

static struct console console_open(struct sim *sim) {
        struct console console = { virtual_loop_new(sim->scheduler), virtual_disk_open(sim_disk(sim, SERVER)) };

        virtual_loop_set_wall_offset(console.loop, sim->computers[SERVER].clock_error);
        assert_ok(admin_open(console.disk, virtual_loop_interface(console.loop), &console.admin));
        return console;
}

static void console_close(struct console *console) {
        admin_close(TAKE(console->admin));
        disk_close(TAKE(console->disk));
        if (console->loop)
                virtual_loop_free(TAKE(console->loop));
}

struct admin *sim_admin(struct sim *sim) {
        console_close(&sim->console);
        sim->console = console_open(sim);
        return sim->console.admin;
}

struct server *sim_server(struct sim *sim) {
        return running(sim, SERVER)->server;
}

struct wolverine *sim_wolverine(struct sim *sim, enum machine client) {
        return running(sim, client)->wolverine;
}

static int open_core(struct sim *sim, enum machine machine) {
        struct computer *computer = &sim->computers[machine];
        struct loop *loop = virtual_loop_interface(computer->loop);

        if (machine == SERVER) {
                struct server_options options = { .loop = loop,
                                                  .disk = computer->disk,
                                                  .listener = virtual_network_listener(sim->network),
                                                  .settings = sim->server_settings };

                return server_open(&options, &computer->server);
        }

        struct wolverine_options options = {
                .loop = loop,
                .disk = computer->disk,
                .dialer = computer->dialer,
                .enrolment = computer->enrolment,
                .uid = sim_user(machine),
                .gid = sim_user(machine),
                .settings = computer->settings,
                .boot = virtual_disk_boot_id(computer->medium),
                .media = virtual_media_interface(computer->media),
        };
        virtual_media_set_dead(computer->media, false);
        if (sim->has_slow_media)
                virtual_loop_let_jobs_wait(computer->loop);

        return wolverine_open(&options, &computer->wolverine);
}

int sim_try_start(struct sim *sim, enum machine machine) {
        struct computer *computer = &sim->computers[machine];

        assert_null(computer->loop);
        computer->loop = virtual_loop_new(sim->scheduler);
        computer->disk = virtual_disk_open(computer->medium);
        virtual_loop_set_wall_offset(computer->loop, computer->clock_error);

        int r = open_core(sim, machine);
        if (r < 0) {
                disk_close(TAKE(computer->disk));
                virtual_loop_free(TAKE(computer->loop));
                return r;
        }
        if (computer->wolverine)
                computer->kernel = kernel_new(sim->scheduler, computer->wolverine);
        return 0;
}

void sim_start(struct sim *sim, enum machine machine) {
        int r = sim_try_start(sim, machine);
        if (r < 0)
                FAIL("%s does not start: %s", sim_name(machine), strerror(-r));
}

/* A client's connections need no cutting: closing drops all that is not on the wire yet, as its death would. */
static void cut_off(struct sim *sim, enum machine machine, enum ending ending) {
        struct computer *computer = &sim->computers[machine];

        void (*cut)(struct virtual_disk *) = ending == END_BY_POWER_CUT ? virtual_disk_power_cut : virtual_disk_crash;

        cut(computer->medium);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                if (virtual_media_holds(computer->media, sim->sticks[stick]))
                        cut(sim->sticks[stick]);
        virtual_media_set_dead(computer->media, true);
        if (machine == SERVER)
                virtual_network_reset(sim->network);
        virtual_loop_kill(computer->loop);
}

void sim_stop(struct sim *sim, enum machine machine, enum ending ending) {
        struct computer *computer = running(sim, machine);

        if (machine == SERVER)
                console_close(&sim->console);
        if (ending != END_CLEANLY) {
                cut_off(sim, machine, ending);
                log_set_level(LOG_LEVEL_SILENT);
        }
        virtual_loop_wind_down(computer->loop);
        if (computer->kernel)
                kernel_free(TAKE(computer->kernel));
        wolverine_close(TAKE(computer->wolverine));
        server_close(TAKE(computer->server));
        disk_close(TAKE(computer->disk));
        virtual_loop_free(TAKE(computer->loop));
        log_set_level(sim->log_level);
}

void sim_restart(struct sim *sim, enum machine machine, enum ending ending) {
        sim_stop(sim, machine, ending);
        sim_start(sim, machine);
}

bool sim_is_running(struct sim *sim, enum machine machine) {
        return sim->computers[machine].loop != NULL;
}

struct virtual_disk *sim_copy_disk(struct sim *sim, enum machine machine) {
        return virtual_disk_copy(sim_disk(sim, machine), chance_next(scheduler_chance(sim->scheduler)));
}

void sim_restore(struct sim *sim, enum machine machine, const struct virtual_disk *disk) {
        struct computer *computer = &sim->computers[machine];

        assert_null(computer->loop);
        if (machine == SERVER)
                console_close(&sim->console);
        virtual_disk_free(computer->medium);
        computer->medium = virtual_disk_copy(disk, chance_next(scheduler_chance(sim->scheduler)));
}

void sim_copy_home(struct sim *sim, enum machine from, enum machine to) {
        struct computer *original = &sim->computers[from], *copy = &sim->computers[to];

        sim_restore(sim, to, original->medium);
        copy->enrolment = original->enrolment;
        copy->key = original->key;
        copy->dialer = virtual_link_dialer(copy->link, &copy->key);
}

void sim_set_clock_error(struct sim *sim, enum machine machine, int64_t seconds) {
        struct computer *computer = &sim->computers[machine];

        computer->clock_error = seconds;
        if (computer->loop)
                virtual_loop_set_wall_offset(computer->loop, seconds);
}

void sim_expect_errors(struct sim *sim) {
        if (sim->log_level != LOG_LEVEL_DEBUG)
                sim->log_level = LOG_LEVEL_SILENT;
        log_set_level(sim->log_level);
}

void sim_expect_slow_media(struct sim *sim) {
        sim->has_slow_media = true;
        for (enum machine client = 0; client < CLIENT_COUNT; client++)
                if (sim->computers[client].loop)
                        virtual_loop_let_jobs_wait(sim->computers[client].loop);
}

static void on_joined(void *context, int result, const struct enrolment *enrolment, const char *trouble) {
        if (result < 0)
                FAIL("cannot join: %s", trouble);
        *(struct awaited *) context = (struct awaited){ .finished = true, .enrolment = *enrolment };
}

/* Gives the key that has joined. */
static struct public_key enrol(struct sim *sim, struct virtual_link *link, const char *name,
                               const struct invitation_terms *terms, struct enrolment *ret) {
        SCOPED(console_close) struct console console = console_open(sim);
        CLEANUP(virtual_loop_free) struct virtual_loop *loop = virtual_loop_new(sim->scheduler);
        struct secret_key invitation, secret;
        struct awaited joined = { 0 };

        assert_ok(admin_invite(console.admin, terms, &invitation));
        loop_random(virtual_loop_interface(loop), &secret, sizeof(secret));

        struct public_key invited_key = public_key_of(&invitation), key = public_key_of(&secret);
        CLEANUP(join_free)
        struct join *join = join_start(&(struct join_options){
                .loop = virtual_loop_interface(loop),
                .dialer = virtual_link_dialer(link, &invited_key),
                .key = key,
                .name = name,
                .done = on_joined,
                .context = &joined,
        });

        assert_true(scheduler_run_until(sim->scheduler, &joined.finished, 2 * JOIN_TIMEOUT));
        *ret = joined.enrolment;
        return key;
}

struct dialer *sim_enrol(struct sim *sim, struct virtual_link *link, const char *name, struct enrolment *ret) {
        struct public_key key = enrol(sim, link, name, &(struct invitation_terms){ 0 }, ret);

        return virtual_link_dialer(link, &key);
}

static void join_on_terms(struct sim *sim, enum machine client, const struct invitation_terms *terms) {
        struct computer *computer = &sim->computers[client];

        computer->key = enrol(sim, computer->link, sim_name(client), terms, &computer->enrolment);
        computer->dialer = virtual_link_dialer(computer->link, &computer->key);
        sim_start(sim, client);
}

void sim_join(struct sim *sim, enum machine client) {
        join_on_terms(sim, client, &(struct invitation_terms){ 0 });
}

void sim_join_read_only(struct sim *sim, enum machine client) {
        join_on_terms(sim, client, &(struct invitation_terms){ .read_only = true });
}

void sim_revoke(struct sim *sim, enum machine client) {
        SCOPED(console_close) struct console console = console_open(sim);

        assert_ok(admin_revoke(console.admin, sim_name(client)));
        if (sim->computers[SERVER].server)
                server_recheck_clients(sim->computers[SERVER].server);
}

void sim_check_server(struct sim *sim) {
        SCOPED(console_close) struct console console = console_open(sim);

        assert_ok(admin_check(console.admin));
}

struct activity {
        uint64_t disk_calls, dials, messages, events;
};

static struct activity activity_so_far(struct sim *sim) {
        struct activity sum = { .events = scheduler_events_fired(sim->scheduler) };

        for (enum machine machine = 0; machine <= SERVER; machine++) {
                struct virtual_disk_counters disk = virtual_disk_counters(sim_disk(sim, machine));

                sum.disk_calls += disk.steps + disk.reads;
        }
        for (enum stick stick = 0; stick < STICK_COUNT; stick++) {
                struct virtual_disk_counters disk = virtual_disk_counters(sim->sticks[stick]);

                sum.disk_calls += disk.steps + disk.reads;
        }
        for (enum machine client = 0; client < CLIENT_COUNT; client++) {
                sum.dials += virtual_link_counters(sim_link(sim, client)).dials;
                sum.messages += virtual_link_counters(sim_link(sim, client)).messages_up;
        }
        return sum;
}

void sim_check_idle(struct sim *sim) {
        uint64_t pings = 0;

        for (enum machine client = 0; client < CLIENT_COUNT; client++)
                pings += sim->computers[client].wolverine ? CONNECTIONS_PER_CLIENT * IDLE_TIME / PING_INTERVAL : 0;

        /* A ping may be the first to show that the link is near, and each connection is then told not to compress. */
        uint64_t changes_of_pace = pings / (IDLE_TIME / PING_INTERVAL);

        sim_wait(sim, TIME_TO_REST);
        struct activity before = activity_so_far(sim);
        sim_wait(sim, IDLE_TIME);
        struct activity after = activity_so_far(sim);

        assert_int_equal(after.disk_calls, before.disk_calls);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                assert_false(virtual_disk_is_open(sim->sticks[stick]));
        assert_int_equal(after.dials, before.dials);
        assert_in_range(after.messages - before.messages, 0, pings + changes_of_pace);
        assert_in_range(after.events - before.events, 0, (after.messages - before.messages + 1) * EVENTS_PER_PING_MAX);
}

usec_t sim_now(struct sim *sim) {
        return scheduler_now(sim->scheduler);
}

void sim_wait(struct sim *sim, usec_t duration) {
        scheduler_run_for(sim->scheduler, duration);
}

static void on_synced(void *context, int result) {
        *(struct awaited *) context = (struct awaited){ .finished = true, .result = result };
}

int sim_try_sync(struct sim *sim, enum machine client, usec_t timeout) {
        struct awaited synced = { 0 };

        wolverine_sync(running(sim, client)->wolverine, SYNC_EVERYTHING, timeout, on_synced, &synced);
        assert_false(synced.finished);
        if (!scheduler_run_until(sim->scheduler, &synced.finished, timeout + SECOND))
                FAIL("a sync of %s has outlasted its timeout", sim_name(client));
        return synced.result;
}

void sim_sync(struct sim *sim, enum machine client) {
        int r = sim_try_sync(sim, client, SYNC_TIMEOUT);
        const char *trouble = sim_status(sim, client).trouble;

        if (r < 0)
                FAIL("%s cannot sync: %s; %s", sim_name(client), strerror(-r),
                     trouble ? trouble : "its status is silent");
}

void sim_settle(struct sim *sim) {
        for (unsigned round = 0; round < 2; round++)
                for (enum machine client = 0; client < CLIENT_COUNT; client++)
                        if (sim->computers[client].wolverine)
                                sim_sync(sim, client);
}

struct sim *sim_new(uint64_t seed) {
        struct sim *sim = NEW(struct sim);

        sim->server_settings = SERVER_SETTINGS_DEFAULT;
        /* It would be most of the memory and time of each run, so a test that wants one asks for it. */
        sim->server_settings.ballast = 0;
        sim->server_settings.collection_interval = 0;

        sim->scheduler = scheduler_new(seed);
        sim->network = virtual_network_new(sim->scheduler);
        sim->log_level = getenv("VERBOSE") ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR;
        log_set_level(sim->log_level);

        struct chance *chance = scheduler_chance(sim->scheduler);

        for (enum machine machine = 0; machine <= SERVER; machine++) {
                struct computer *computer = &sim->computers[machine];

                computer->medium = virtual_disk_new(chance_next(chance));
                computer->clock_error = (int64_t) chance_below(chance, 2 * CLOCK_ERROR_MAX) - CLOCK_ERROR_MAX;
                computer->media = virtual_media_new();
                computer->settings = WOLVERINE_SETTINGS_DEFAULT;
                if (machine != SERVER)
                        computer->link = virtual_link_new(sim->network);
        }
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                sim->sticks[stick] = virtual_disk_new(~seed * STICK_COUNT + stick);
        sim_start(sim, SERVER);
        return sim;
}

void sim_free(struct sim *sim) {
        for (enum machine machine = 0; machine <= SERVER; machine++)
                if (sim->computers[machine].loop)
                        sim_stop(sim, machine, END_CLEANLY);
        console_close(&sim->console);
        sim_check_server(sim);

        for (enum machine machine = 0; machine <= SERVER; machine++) {
                virtual_disk_free(sim->computers[machine].medium);
                virtual_media_free(sim->computers[machine].media);
        }
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                virtual_disk_free(sim->sticks[stick]);
        virtual_network_free(sim->network);
        scheduler_free(sim->scheduler);
        free(sim);
}

struct server_settings *sim_server_settings(struct sim *sim) {
        return &sim->server_settings;
}

static void on_purged(void *context, int result, __attribute__((unused)) struct purge_result outcome) {
        *(struct awaited *) context = (struct awaited){ true, result };
}

int sim_purge(struct sim *sim, usec_t older_than) {
        struct awaited purge = { 0 };

        server_purge(sim_server(sim), older_than, on_purged, &purge);
        if (!scheduler_run_until(sim->scheduler, &purge.finished, 10 * MINUTE))
                FAIL("the purge does not end");
        return purge.result;
}
