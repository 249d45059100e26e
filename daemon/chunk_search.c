#include "daemon/chunk_search.h"

#include <errno.h>

/* A device that has lost is not read, so nothing would show that it has become faster. */
#define RETRY_INTERVAL MINUTE
/* Below this cost nothing else could be noticeably better. */
#define WORTH_BEATING (5 * MILLISECOND)
/* The network is given twice its predicted time and this much, before a cache is asked as well. */
#define HEDGE_MARGIN (50 * MILLISECOND)
/* One that was too slow is asked once more if all others fail. */
#define TRIES_MAX (DEVICES_MAX + 2)

struct search {
        struct device_set *devices;
        struct chunk_wish wish;
        uint8_t order[TRIES_MAX];
        size_t planned, tried;
        unsigned under_way;
        bool unreachable;
        struct timer hedge;
        usec_t hedge_delay; /* 0 if there is to be none, or its timer has been started */
        void (*done)(void *context, int result, struct payload *data); /* NULL once called */
        void *context;
};

struct attempt {
        struct chunk_read read;
        struct search *search;
        size_t slot;
};

static bool may_serve(const struct device_set *devices, size_t slot, const struct chunk_id *id) {
        const struct attachment *attachment = &devices->slots[slot];

        return attachment->gauge && attachment->device->operations->may_hold_chunk(attachment->device, id);
}

static bool is_off(const struct device_set *devices, enum mechanism mechanism) {
        return devices->switched_off & mechanism;
}

struct device_prospect chunk_search_prospect(const struct device_set *devices, size_t slot,
                                             const struct chunk_wish *wish) {
        const struct attachment *attachment = &devices->slots[slot];

        if (!attachment->gauge)
                return (struct device_prospect){};

        struct device_prospect prospect = {
                attachment->device->operations->is_usable(attachment->device), slot == SLOT_SERVER,
                gauge_forecast(attachment->gauge, wish->size, wish->first, wish->urgency != READ_DEMANDED)
        };
        if (is_off(devices, MECHANISM_POWER_MODES))
                prospect.forecast = (struct forecast){ prospect.forecast.ideal, prospect.forecast.ideal };
        return prospect;
}

/* The caches in the order of their slots, and then the server. */
static size_t rank_statically(const struct device_prospect prospects[], size_t count, size_t ret_order[]) {
        size_t ranked = 0;

        for (size_t i = 1; i <= count; i++)
                if (prospects[i % count].usable)
                        ret_order[ranked++] = i % count;
        return ranked;
}

static bool is_ill_timed(const struct read_plan *plan, const struct device_prospect prospects[]) {
        const struct forecast *chosen = &prospects[plan->order[0]].forecast;

        for (size_t i = 1; plan->order[0] == SLOT_SERVER && i < plan->count; i++) {
                const struct forecast *other = &prospects[plan->order[i]].forecast;

                if (other->would_wake && chosen->now.time > other->now.time)
                        return true;
        }
        return chosen->would_wake && plan->order[0] != SLOT_SERVER;
}

void chunk_search_plan(struct device_set *devices, const struct chunk_wish *wish, struct read_plan *ret) {
        struct priorities priorities = device_set_priorities(devices);
        struct device_prospect prospects[DEVICES_MAX];

        for (size_t slot = 0; slot < devices->count; slot++) {
                prospects[slot] = may_serve(devices, slot, &wish->id) ? chunk_search_prospect(devices, slot, wish)
                                                                      : (struct device_prospect){};
                ret->times[slot] = prospects[slot].forecast.now.time;
        }

        bool ranks = !is_off(devices, MECHANISM_RANKING);
        ret->count = ranks ? read_planner_rank(&priorities, prospects, devices->count, wish->urgency != READ_DEMANDED,
                                               ret->order)
                           : rank_statically(prospects, devices->count, ret->order);
        ret->ill_timed = ret->count > 0 && ranks && is_ill_timed(ret, prospects);
        ret->hints = (struct ghost_hints){};
        if (ret->count > 0 && wish->urgency != READ_BACKGROUND && !is_off(devices, MECHANISM_GHOST_HINTS))
                ret->hints = read_planner_hint(&priorities, prospects, devices->count, ret->order[0]);
}

/* True if it has woken the device. */
static bool credit(struct device_set *devices, const struct chunk_wish *wish, struct ghost_hint hint) {
        struct attachment *attachment = &devices->slots[hint.device];

        if (hint.loss == 0 || !may_serve(devices, hint.device, &wish->id) || !gauge_can_sleep(attachment->gauge))
                return false;

        struct priorities priorities = device_set_priorities(devices);
        struct forecast forecast = gauge_forecast(attachment->gauge, wish->size, wish->first, false);
        return read_planner_credit(&priorities, &attachment->ghosts, &forecast, hint, loop_now(devices->loop)) &&
               gauge_wake(attachment->gauge, &wish->id, wish->size);
}

void chunk_search_credit(struct device_set *devices, const struct chunk_wish *wish, const struct ghost_hints *hints) {
        /* One loss pays for one waking. */
        if (credit(devices, wish, hints->storage))
                devices->slots[SLOT_SERVER].ghosts.balance = 0;
        else if (credit(devices, wish, hints->network) && hints->storage.loss > 0)
                devices->slots[hints->storage.device].ghosts.balance = 0;
}

int chunk_search_failure(const struct device_set *devices) {
        struct device *server = device_set_server(devices);

        return server && server->operations->is_usable(server) ? -EIO : -ENETDOWN;
}

static void finish(struct search *search, int result, struct payload *data) {
        void (*done)(void *, int, struct payload *) = TAKE(search->done);

        timer_stop(&search->hedge);
        done(search->context, result, data);
}

static void on_read(struct chunk_read *read, int result, struct payload *data);

bool chunk_search_is_barred(const struct device_set *devices, const struct chunk_wish *wish, size_t slot) {
        return slot == SLOT_SERVER && devices->power.metered && wish->urgency == READ_GUESSED && !wish->needed;
}

/* False if there is none. A device may have left its slot since the plan was made. */
static bool ask_next(struct search *search) {
        const struct chunk_wish *wish = &search->wish;

        while (search->tried < search->planned && !may_serve(search->devices, search->order[search->tried], &wish->id))
                search->tried++;
        if (search->tried == search->planned ||
            chunk_search_is_barred(search->devices, wish, search->order[search->tried]))
                return false;

        struct attempt *attempt = NEW(struct attempt);
        size_t slot = search->order[search->tried++];
        *attempt = (struct attempt){ { wish->id, wish->size, wish->urgency != READ_DEMANDED, on_read,
                                       search->tried == search->planned },
                                     search,
                                     slot };
        search->under_way++;
        gauge_read(search->devices->slots[slot].gauge, &attempt->read, wish->first);
        return true;
}

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        CLEANUP(free) struct attempt *attempt = CONTAINER_OF(read, struct attempt, read);
        struct search *search = attempt->search;

        search->unreachable |= result == -ENETDOWN;
        /* The others may turn out to be of no use, and then a slow one is better than none. */
        if (result == -ETIMEDOUT && !read->last_resort && search->planned < TRIES_MAX)
                search->order[search->planned++] = (uint8_t) attempt->slot;

        if (search->done && result >= 0 && payload_bytes(data).size == read->size) {
                search->devices->slots[attempt->slot].read_bytes += read->size;
                finish(search, 0, data);
        } else if (search->done && !ask_next(search) && search->under_way == 1) {
                finish(search, search->unreachable ? -ENETDOWN : -EIO, NULL);
        }
        if (--search->under_way == 0)
                free(search);
}

/* Nothing that this machine can answer alone waits long for the network. */
static void on_hedge(void *context) {
        (void) ask_next(context);
}

static void retry_losers(struct device_set *devices, const struct chunk_wish *wish, const struct read_plan *plan) {
        usec_t now = loop_now(devices->loop);

        devices->slots[plan->order[0]].losing = false;
        for (size_t i = 1; i < plan->count; i++) {
                struct attachment *loser = &devices->slots[plan->order[i]];

                if (!loser->losing)
                        loser->retry_at = now + RETRY_INTERVAL;
                loser->losing = true;
                if (now < loser->retry_at || plan->times[plan->order[0]] < WORTH_BEATING ||
                    gauge_would_wake(loser->gauge) || (plan->order[i] == SLOT_SERVER && devices->power.metered))
                        continue;
                loser->retry_at = now + RETRY_INTERVAL;
                gauge_try_again(loser->gauge, &wish->id, wish->size);
        }
}

static void hurry(struct search *search) {
        struct device *device = search->devices->slots[search->order[search->tried - 1]].device;

        search->wish.urgency = READ_DEMANDED;
        if (device)
                device->operations->hurry_chunk(device, &search->wish.id);
}

void chunk_search_note_wish(struct search *search, enum read_urgency urgency) {
        search->wish.needed |= urgency != READ_GUESSED;
        if (urgency == READ_DEMANDED && search->wish.urgency != READ_DEMANDED)
                hurry(search);
        if (urgency == READ_BACKGROUND)
                return;
        if (search->hedge_delay > 0)
                timer_start(&search->hedge, search->hedge_delay);
        search->hedge_delay = 0;
}

struct search *chunk_search_start(struct device_set *devices, const struct chunk_wish *wish,
                                  const struct read_plan *plan,
                                  void (*done)(void *context, int result, struct payload *data), void *context) {
        struct search *search = NEW(struct search);

        *search = (struct search){ devices,
                                   *wish,
                                   .planned = plan->count,
                                   .unreachable = chunk_search_failure(devices) == -ENETDOWN,
                                   .done = done,
                                   .context = context };
        for (size_t i = 0; i < plan->count; i++)
                search->order[i] = (uint8_t) plan->order[i];

        /* No sooner than the cache would have taken, so that at worst half of the time is lost. */
        timer_init(&search->hedge, devices->loop, on_hedge, search);
        if (plan->order[0] == SLOT_SERVER && plan->count > 1)
                search->hedge_delay = MAX(2 * plan->times[SLOT_SERVER] + HEDGE_MARGIN, plan->times[plan->order[1]]);
        chunk_search_note_wish(search, wish->urgency);

        (void) ask_next(search);
        if (wish->urgency != READ_BACKGROUND && !is_off(devices, MECHANISM_RANKING))
                retry_losers(devices, wish, plan);
        return search;
}
