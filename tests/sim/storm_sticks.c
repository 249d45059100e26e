/* The sticks of a storm: they are carried about, given orders, and misbehave. A fault lasts until it is healed. */
#include <errno.h>
#include <inttypes.h>

#include "tests/sim/storm.h"
#include "tests/support/test.h"

#define STEPS_AHEAD_MAX 12
/* For the threads that hang in a stick. */
#define TIME_TO_WAKE SECOND
#define SYNC_PATIENCE (15 * SECOND)
#define ORDERS_PATIENCE (10 * MINUTE)

static void on_done(struct device_order *order, int result, const char *message) {
        struct storm_order *self = CONTAINER_OF(order, struct storm_order, order);

        storm_say(TAKE(self->storm), self->client, "order %d for %s has ended: %s; %s", order->kind, order->device,
                  strerror(-result), message ?: "");
        if (result < 0 && !message)
                FAIL("wrong error: an order has failed, and does not say why");
}

/* Left undone if the client is down, or too many are under way. */
static void give_order(struct storm *storm, enum stick stick, enum machine client, struct device_order order) {
        struct storm_order *self = storm->orders;

        while (self < storm->orders + ORDERS_MAX && self->storm)
                self++;
        if (self == storm->orders + ORDERS_MAX || client == SERVER || !sim_is_running(storm->sim, client))
                return;
        *self = (struct storm_order){ order, storm, client, order.delay ? *order.delay : 0 };
        self->order.device = stick_name(stick);
        self->order.folder = stick_folder(stick);
        self->order.delay = order.delay ? &self->delay : NULL;
        self->order.done = on_done;
        storm_say(storm, client, "gets order %d for %s, on \"%s\"", order.kind, stick_name(stick), order.path ?: "");
        wolverine_order(sim_wolverine(storm->sim, client), &self->order);
}

static void order_host(struct storm *storm, enum stick stick, struct device_order order) {
        give_order(storm, stick, sim_host(storm->sim, stick), order);
}

static void attach(struct storm *storm, enum stick stick) {
        order_host(storm, stick, (struct device_order){ ORDER_ATTACH });
}

/* Without hotplug the daemon must find out by itself. */
static void yank(struct storm *storm, enum stick stick) {
        enum machine host = sim_host(storm->sim, stick);

        if (host == SERVER)
                return;
        storm_say(storm, host, "%s is pulled", stick_name(stick));
        sim_pull(storm->sim, stick);
        if (!chance_one_in(&storm->chance, 4))
                give_order(storm, stick, host, (struct device_order){ ORDER_DETACH, .parting = PARTING_VANISHED });
}

static void carry(struct storm *storm, enum stick stick) {
        enum machine client = chance_below(&storm->chance, USER_COUNT);

        if (chance_one_in(&storm->chance, 2)) {
                order_host(storm, stick, (struct device_order){ ORDER_DETACH });
                storm_pass_time(storm);
        }
        yank(storm, stick);
        storm_say(storm, client, "%s is inserted", stick_name(stick));
        sim_insert(storm->sim, stick, client);
        attach(storm, stick);
        if (chance_one_in(&storm->chance, 2))
                storm_pass_time(storm);
}

static void detach(struct storm *storm, enum stick stick) {
        enum parting parting = chance_between(&storm->chance, PARTING_STOCKED, PARTING_FAST);

        order_host(storm, stick, (struct device_order){ ORDER_DETACH, .parting = parting });
}

static void cancel(struct storm *storm, __attribute__((unused)) enum stick stick) {
        for (struct storm_order *order = storm->orders; order < storm->orders + ORDERS_MAX; order++)
                if (order->storm && chance_one_in(&storm->chance, 2)) {
                        storm_say(TAKE(order->storm), order->client, "order %d is cancelled", order->order.kind);
                        wolverine_cancel_order(&order->order);
                }
}

/* Of a machine that it is not in, so that it is not erased. */
static void forget(struct storm *storm, enum stick stick) {
        enum machine client = chance_below(&storm->chance, USER_COUNT);

        if (sim_host(storm->sim, stick) == client || !sim_is_running(storm->sim, client))
                return;
        storm_say(storm, client, "forgets %s", stick_name(stick));
        (void) sim_try_order(storm->sim, client, &(struct device_order){ ORDER_FORGET, stick_name(stick) }, NULL);
}

static void flush(struct storm *storm, enum stick stick) {
        order_host(storm, stick, (struct device_order){ ORDER_FLUSH });
}

static const char *pick_path(struct storm *storm) {
        enum machine owner = chance_below(&storm->chance, USER_COUNT + 2);

        return owner < USER_COUNT ? sim_name(owner) : owner == USER_COUNT ? SHARED_FOLDER : "";
}

static void pin(struct storm *storm, enum stick stick) {
        order_host(storm, stick, (struct device_order){ ORDER_PIN, .path = pick_path(storm) });
}

static void unpin(struct storm *storm, enum stick stick) {
        order_host(storm, stick, (struct device_order){ ORDER_UNPIN, .path = pick_path(storm) });
}

static void locate(struct storm *storm, enum stick stick) {
        order_host(storm, stick, (struct device_order){ ORDER_WHERE, .path = pick_path(storm) });
}

static void set(struct storm *storm, enum stick stick) {
        usec_t delay = chance_below(&storm->chance, 30 * SECOND) >> chance_below(&storm->chance, 10);
        enum cache_policy policy = chance_one_in(&storm->chance, 3) ? POLICY_AFFINITY_ONLY : POLICY_WORKING_SET;
        static const bool switches[] = { false, true };
        struct device_order order = { ORDER_SET, .delay = &delay, .policy = policy };

        if (storm->power_odds > 0) {
                order.profile = power_pick_profile(&storm->chance, PROFILE_STORAGE);
                order.emulate = &switches[!chance_one_in(&storm->chance, 4)];
        }
        order_host(storm, stick, order);
}

/* What the stick's host shows, as soon as a sync has promised that it is current. */
static void sync_and_read(struct storm *storm, enum stick stick) {
        enum machine host = sim_host(storm->sim, stick);

        if (host == SERVER || !sim_is_running(storm->sim, host))
                return;
        (void) user_sync(&storm->users[host], SYNC_PATIENCE);
        for (const struct user *owner = storm->users; owner < storm->users + USER_COUNT; owner++)
                if (owner->client != host)
                        diary_verify_from(&storm->users[host], owner);
}

static void heal(struct storm *storm, enum stick stick) {
        struct virtual_disk *disk = sim_stick(storm->sim, stick);

        storm_say(storm, sim_host(storm->sim, stick), "%s is healed", stick_name(stick));
        virtual_disk_fail_at(disk, 0, 0);
        virtual_disk_fail_reads(disk, 0);
        virtual_disk_fail_writes(disk, 0);
        virtual_disk_garble_reads(disk, 0);
        virtual_disk_slow_down(disk, "", 0);
        virtual_disk_set_capacity(disk, CAPACITY_AMPLE);
}

static void slow_down(struct storm *storm, enum stick stick) {
        usec_t delay = chance_one_in(&storm->chance, 3)
                               ? USEC_NEVER
                               : chance_below(&storm->chance, 3 * SECOND) >> chance_below(&storm->chance, 10);

        storm_say(storm, sim_host(storm->sim, stick), "%s takes %" PRIu64 " us a call", stick_name(stick), delay);
        virtual_disk_slow_down(sim_stick(storm->sim, stick), "", delay);
}

static void fill(struct storm *storm, enum stick stick) {
        struct virtual_disk *disk = sim_stick(storm->sim, stick);
        uint64_t room = chance_below(&storm->chance, MIB) >> chance_below(&storm->chance, 20);

        storm_say(storm, sim_host(storm->sim, stick), "%s has %" PRIu64 " bytes of room", stick_name(stick), room);
        virtual_disk_set_capacity(disk, virtual_disk_counters(disk).used + room);
}

static void break_down(struct storm *storm, enum stick stick) {
        static const char *const fates[] = { "is read-only", "cannot be read", "returns garbage",
                                             "will have an I/O error", "will lose contact" };
        struct virtual_disk *disk = sim_stick(storm->sim, stick);
        size_t fate = chance_below(&storm->chance, ELEMENTS(fates));
        unsigned steps = chance_between(&storm->chance, 1, STEPS_AHEAD_MAX);

        storm_say(storm, sim_host(storm->sim, stick), "%s %s", stick_name(stick), fates[fate]);
        if (fate == 0)
                virtual_disk_fail_writes(disk, -EROFS);
        else if (fate == 1)
                virtual_disk_fail_reads(disk, -EIO);
        else if (fate == 2)
                virtual_disk_garble_reads(disk, steps);
        else if (fate == 3)
                virtual_disk_fail_at(disk, steps, -EIO);
        else
                virtual_disk_power_cut_at(disk, steps);
}

static void flip_byte(struct storm *storm, enum stick stick) {
        const char *folder = chance_one_in(&storm->chance, 2) ? DEVICE_FOLDER "/packs" : DEVICE_FOLDER "/log";

        storm_say(storm, sim_host(storm->sim, stick), "a byte flips in %s of %s", folder, stick_name(stick));
        storm->has_flipped[stick] = true;
        virtual_disk_flip_any(sim_stick(storm->sim, stick), folder);
}

static void take_image(struct storm *storm, enum stick stick) {
        if (!storm->images[stick])
                storm->images[stick] = virtual_disk_copy(sim_stick(storm->sim, stick), chance_next(&storm->chance));
}

/* For those who know it, the same as to meet a copy that has gone its own way. */
static void put_image_back(struct storm *storm, enum stick stick) {
        if (!storm->images[stick])
                return;
        yank(storm, stick);
        sim_wait(storm->sim, TIME_TO_WAKE);
        if (virtual_disk_is_open(sim_stick(storm->sim, stick)))
                return;
        storm_say(storm, SERVER, "%s is overwritten with an image of it", stick_name(stick));
        sim_overwrite_stick(storm->sim, stick, storm->images[stick]);
        carry(storm, stick);
}

/* The first of these are in every storm that has sticks. */
#define HABITS_OF_ALL 3
static const struct {
        void (*act)(struct storm *storm, enum stick stick);
        unsigned weight;
} habits[] = {
        { carry, 10 }, { attach, 2 },     { heal, 4 },       { yank, 2 },           { detach, 2 },
        { flush, 3 },  { pin, 3 },        { unpin, 1 },      { locate, 1 },         { slow_down, 3 },
        { set, 2 },    { break_down, 3 }, { flip_byte, 2 },  { fill, 1 },           { sync_and_read, 4 },
        { cancel, 2 }, { forget, 1 },     { take_image, 1 }, { put_image_back, 1 },
};

void sticks_act(struct storm *storm) {
        void (*act)(struct storm * storm, enum stick stick) = carry;
        unsigned total = 0;

        for (size_t i = 0; i < ELEMENTS(habits); i++)
                if (i < HABITS_OF_ALL || (storm->stick_habits >> i & 1)) {
                        total += habits[i].weight;
                        if (chance_below(&storm->chance, total) < habits[i].weight)
                                act = habits[i].act;
                }
        act(storm, chance_one_in(&storm->chance, 4) ? CARD : STICK);
}

void sticks_prepare(struct storm *storm) {
        if (chance_one_in(&storm->chance, 2))
                return;
        storm->stick_odds = chance_between(&storm->chance, 4, 16);
        storm->stick_habits = chance_next(&storm->chance);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++) {
                enum machine client = chance_below(&storm->chance, USER_COUNT);

                sim_add_stick(storm->sim, stick, client, DEVICE_SIZE_MIN << chance_below(&storm->chance, 6));
                if (chance_one_in(&storm->chance, 2))
                        order_host(storm, stick, (struct device_order){ ORDER_PIN, .path = pick_path(storm) });
        }
}

void sticks_note_start(struct storm *storm, enum machine client) {
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                if (sim_host(storm->sim, stick) == client)
                        attach(storm, stick);
}

static void await_orders(struct storm *storm) {
        usec_t deadline = sim_now(storm->sim) + ORDERS_PATIENCE;

        for (const struct storm_order *order = storm->orders; order < storm->orders + ORDERS_MAX; order++)
                while (order->storm)
                        if (!scheduler_step(sim_scheduler(storm->sim), deadline))
                                FAIL("stuck: order %d for %s does not end on %s", order->order.kind,
                                     order->order.device, sim_name(order->client));
}

/* Affinity that has outgrown a stick fails each sync, as it should, so the stick is given room. */
static void attach_for_good(struct storm *storm, enum stick stick, enum machine client) {
        sim_order(storm->sim, client, (struct device_order){ ORDER_ATTACH, .folder = stick_folder(stick) });
        sim_order(storm->sim, client,
                  (struct device_order){ ORDER_SET, sim_name_of_stick(storm->sim, client, stick), .size = GIB });
}

/* Of a stick that is not in the client, which may not have noticed. */
static void tell_of_absence(struct storm *storm, enum stick stick, enum machine client) {
        struct device_order order = { ORDER_DETACH, sim_name_of_stick(storm->sim, client, stick),
                                      .parting = PARTING_VANISHED };
        int r = sim_try_order(storm->sim, client, &order, NULL);

        assert_true(r == 0 || r == -ENOENT);
}

void sticks_heal(struct storm *storm) {
        if (storm->stick_odds == 0)
                return;
        for (enum stick stick = 0; stick < STICK_COUNT; stick++) {
                heal(storm, stick);
                if (storm->images[stick])
                        virtual_disk_free(TAKE(storm->images[stick]));
        }
        sim_wait(storm->sim, TIME_TO_WAKE);
        await_orders(storm);
        for (enum stick stick = 0; stick < STICK_COUNT; stick++)
                for (enum machine client = 0; client < USER_COUNT; client++)
                        if (sim_host(storm->sim, stick) == client)
                                attach_for_good(storm, stick, client);
                        else
                                tell_of_absence(storm, stick, client);
}

void sticks_carry(struct storm *storm, enum stick stick, enum machine client) {
        if (sim_host(storm->sim, stick) != SERVER)
                sim_yank(storm->sim, stick);
        if (client == SERVER)
                return;
        storm_say(storm, client, "%s is inserted", stick_name(stick));
        sim_insert(storm->sim, stick, client);
        attach_for_good(storm, stick, client);
}

void sticks_stock(struct storm *storm, enum stick stick, enum machine client) {
        sticks_carry(storm, stick, client);
        CLEANUP(free) char *name = string_format("%s", sim_name_of_stick(storm->sim, client, stick));

        sim_order(storm->sim, client, (struct device_order){ ORDER_PIN, name, .path = "" });
        sim_order(storm->sim, client, (struct device_order){ ORDER_DETACH, name });
        sim_pull(storm->sim, stick);
}

void sticks_check_rest(struct storm *storm) {
        for (enum stick stick = 0; stick < STICK_COUNT; stick++) {
                enum machine host = sim_host(storm->sim, stick);

                if (host == SERVER)
                        continue;
                struct known_device device = sim_device(storm->sim, host, sim_name_of_stick(storm->sim, host, stick));
                if (!device.status.attached || !device.current || device.trouble)
                        FAIL("not drained: %s is detached, behind or in trouble: %s", stick_name(stick),
                             device.trouble ?: "its status is silent");
        }
}
