/* Passes requests on to a device, times them, and holds them up where its profile is emulated. */
#include <errno.h>

#include "devices/gauge_private.h"

/* Of a fetch, and of its answer until that has come. */
#define FETCH_SIZE 256

enum passage_kind { PASSAGE_READ, PASSAGE_FETCH, PASSAGE_WRITE };

/* One request. The device gets a copy of it, so that its end is seen here. */
struct passage {
        struct gauge *gauge;
        enum passage_kind kind;
        union {
                struct chunk_read read;
                struct record_fetch fetch;
                struct write_burst burst;
        };
        void *original; /* NULL if nobody waits for it */
        struct read_sample sample;
        usec_t made, due, passed_on;
        int result;
        struct timer timer; /* runs while it is held up */
        TAILQ_ENTRY(passage) link;
};

static usec_t service_time(const struct access_cost *cost, size_t size, bool first) {
        return (first ? cost->latency : 0) + size * SECOND / cost->bandwidth;
}

/* Requests share a link's bandwidth, and their latencies overlap. The real link has both too, and only what the profile
 * has more is added. */
static usec_t schedule_on_network(struct gauge *gauge, const struct access_cost *cost, size_t size, usec_t start) {
        const struct estimator *own = &gauge->device->estimator;
        usec_t transfer = service_time(cost, size, false), latency = estimator_predict(own, 0);

        gauge->busy_until =
                MAX(gauge->busy_until, start) + transfer - MIN(transfer, estimator_predict_transfer(own, size));
        return gauge->busy_until + cost->latency - MIN(cost->latency, latency);
}

/* Has the model follow a request, and gives the time at which the profile lets it end. */
static usec_t admit(struct gauge *gauge, const struct access_cost *cost, size_t size, bool first) {
        struct power_model *model = &gauge->model;
        size_t mode = gauge_mode(gauge);
        usec_t now = loop_now(gauge->loop);
        usec_t start = mode > 0 && power_model_serves(model, mode) ? now : gauge_start_waking(gauge), end = now;

        if (gauge->emulates && gauge_is_of_network(gauge))
                end = schedule_on_network(gauge, cost, size, start) + model->profile.modes[mode].latency;
        else if (gauge->emulates)
                end = gauge->busy_until = MAX(gauge->busy_until, start) + service_time(cost, size, first);

        gauge->last_use = now;
        power_model_note_busy(model, now, end);
        power_model_charge(model, power_model_access_energy(cost, size));
        return end;
}

void gauge_note_read(struct gauge *gauge, size_t size) {
        (void) admit(gauge, &gauge->model.profile.read, size, true);
}

void gauge_note_write(struct gauge *gauge, size_t size) {
        (void) admit(gauge, &gauge->model.profile.write, size, true);
}

void gauge_expect_write(struct gauge *gauge, usec_t due) {
        gauge->model.expected_at = due;
}

static void free_if_done(struct gauge *gauge) {
        if (!gauge->device && TAILQ_EMPTY(&gauge->passages))
                free(gauge);
}

/* The passage is the caller's afterwards, and the gauge may be gone. */
static void leave(struct passage *passage, int result) {
        struct gauge *gauge = passage->gauge;
        usec_t now = loop_now(gauge->loop);

        TAILQ_REMOVE(&gauge->passages, passage, link);
        gauge->last_use = now;
        power_model_note_busy(&gauge->model, now, now);
        if (passage->kind == PASSAGE_WRITE) {
                gauge->writing--;
        } else {
                passage->sample.elapsed = now - MAX(passage->made, gauge->last_read_end);
                passage->sample.in_device = now - passage->passed_on;
                gauge->reading--;
                gauge->last_read_end = now;
                /* A read that was given up on has taken at least that long. */
                if (gauge->device && (result >= 0 || (result == -ETIMEDOUT && passage->sample.elapsed > SECOND)))
                        gauge_learn(gauge, &passage->sample);
        }
        free_if_done(gauge);
}

static void on_read(struct chunk_read *read, int result, struct payload *data) {
        CLEANUP(free) struct passage *passage = CONTAINER_OF(read, struct passage, read);
        struct chunk_read *original = passage->original;
        struct gauge *gauge = passage->gauge;

        *(read->guess ? &gauge->guessed_bytes : &gauge->demanded_bytes) -= read->size;
        gauge->reads += original && result >= 0;
        leave(passage, result);
        if (original)
                original->done(original, result, data);
}

static void on_fetched(struct record_fetch *fetch, int result, const struct batch *batch) {
        CLEANUP(free) struct passage *passage = CONTAINER_OF(fetch, struct passage, fetch);
        struct record_fetch *original = passage->original;
        struct power_model *model = &passage->gauge->model;

        if (result >= 0) {
                passage->sample.size += batch->items.size;
                power_model_charge(model, power_model_access_energy(&model->profile.read, batch->items.size) -
                                                  power_model_access_energy(&model->profile.read, 0));
        }
        leave(passage, result);
        original->done(original, result, batch);
}

static void end_write(struct passage *passage, int result, const struct outcome *outcome) {
        struct write_burst *original = passage->original;

        leave(passage, result);
        free(passage);
        original->done(original, result, outcome);
}

/* A cache's burst must start when it is made, so it is its end that is held up. The server's go as fast as the link. */
static void on_written(struct write_burst *burst, int result, const struct outcome *outcome) {
        struct passage *passage = CONTAINER_OF(burst, struct passage, burst);
        struct gauge *gauge = passage->gauge;
        usec_t now = loop_now(gauge->loop);

        passage->result = result;
        if (result >= 0 && passage->due > now && gauge->emulates && !gauge_is_of_network(gauge))
                timer_start(&passage->timer, passage->due - now);
        else
                end_write(passage, result, outcome);
}

static void go_on(void *context) {
        struct passage *passage = context;
        struct device *device = passage->gauge->device;

        timer_stop(&passage->timer);
        passage->passed_on = loop_now(passage->gauge->loop);
        if (passage->kind == PASSAGE_READ)
                device->operations->read_chunk(device, &passage->read);
        else if (passage->kind == PASSAGE_FETCH)
                device->operations->fetch_records(device, &passage->fetch);
        else
                end_write(passage, passage->result, NULL);
}

static struct passage *enter(struct gauge *gauge, enum passage_kind kind, void *original, size_t size, bool first) {
        const struct profile *profile = &gauge->model.profile;
        struct passage *passage = NEW(struct passage);
        usec_t now = loop_now(gauge->loop);

        *passage = (struct passage){ gauge, kind, .original = original, .made = now,
                                     .sample = { size, gauge_mode(gauge), first, gauge->reading == 0,
                                                 gauge->model.awake_at > now && gauge_can_sleep(gauge),
                                                 gauge->writing > 0 } };
        passage->due = admit(gauge, kind == PASSAGE_WRITE ? &profile->write : &profile->read, size, first);
        timer_init(&passage->timer, gauge->loop, go_on, passage);
        TAILQ_INSERT_TAIL(&gauge->passages, passage, link);
        ++*(kind == PASSAGE_WRITE ? &gauge->writing : &gauge->reading);
        return passage;
}

static void start_when_due(struct passage *passage) {
        if (passage->due > passage->made)
                timer_start(&passage->timer, passage->due - passage->made);
        else
                go_on(passage);
}

static void read_chunk(struct gauge *gauge, struct chunk_read read, struct chunk_read *original, bool first) {
        struct passage *passage = enter(gauge, PASSAGE_READ, original, read.size, first);

        passage->read = read;
        passage->read.done = on_read;
        passage->sample.in_flight = gauge->demanded_bytes + gauge->guessed_bytes + read.size;
        *(read.guess ? &gauge->guessed_bytes : &gauge->demanded_bytes) += read.size;
        start_when_due(passage);
}

void gauge_read(struct gauge *gauge, struct chunk_read *read, bool first) {
        read_chunk(gauge, *read, read, first);
}

void gauge_fetch(struct gauge *gauge, struct record_fetch *fetch) {
        struct passage *passage = enter(gauge, PASSAGE_FETCH, fetch, FETCH_SIZE, true);

        passage->fetch = *fetch;
        passage->fetch.done = on_fetched;
        start_when_due(passage);
}

void gauge_write(struct gauge *gauge, struct write_burst *burst) {
        size_t size = 0;

        for (size_t i = 0; i < burst->count; i++)
                size += payload_bytes(burst->records[i]->payload).size;

        struct passage *passage = enter(gauge, PASSAGE_WRITE, burst, size, true);
        passage->burst = (struct write_burst){ burst->records, burst->count, on_written };
        gauge->device->operations->write(gauge->device, &passage->burst);
}

bool gauge_wake(struct gauge *gauge, const struct chunk_id *id, uint32_t size) {
        struct power_probe *probe = gauge->probe;

        if (!gauge_is_of_network(gauge)) {
                read_chunk(gauge, (struct chunk_read){ *id, size, .guess = true, .last_resort = true }, NULL, true);
        } else if (gauge->emulates) {
                (void) gauge_start_waking(gauge);
        } else if (probe && probe->hold_awake && probe->hold_awake(probe, true)) {
                timer_start(&gauge->hold, 0);
                (void) gauge_start_waking(gauge);
        } else {
                return false;
        }
        return true;
}

void gauge_try_again(struct gauge *gauge, const struct chunk_id *id, uint32_t size) {
        gauge_doubt(gauge);
        read_chunk(gauge, (struct chunk_read){ *id, size, .guess = true }, NULL, true);
}

static struct passage *first_held(const struct gauge *gauge) {
        struct passage *passage;

        TAILQ_FOREACH (passage, &gauge->passages, link)
                if (timer_is_running(&passage->timer))
                        break;
        return passage;
}

void gauge_release_held(struct gauge *gauge) {
        struct passage *passage;

        gauge->busy_until = 0;
        TAILQ_FOREACH (passage, &gauge->passages, link) {
                passage->due = passage->made;
                if (timer_is_running(&passage->timer))
                        timer_start(&passage->timer, 0);
        }
}

void gauge_stop_emulating(struct gauge *gauge) {
        gauge->emulates = false;
        for (struct passage *passage; (passage = first_held(gauge));)
                go_on(passage);
}

void gauge_free(struct gauge *gauge) {
        struct passage *passage;

        /* After a success its queue would start the next burst, on a device that has gone. */
        TAILQ_FOREACH (passage, &gauge->passages, link)
                passage->result = -ECANCELED;
        gauge_stop_emulating(gauge);
        if (timer_is_running(&gauge->hold))
                (void) gauge->probe->hold_awake(gauge->probe, false);
        timer_stop(&gauge->hold);
        if (gauge->probe)
                gauge->probe->free(gauge->probe);
        gauge->device = NULL;
        free_if_done(gauge);
}
