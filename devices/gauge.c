#include "devices/gauge_private.h"

/* A read up to this size shows the latency, and a larger one the bandwidth. */
#define SMALL_READ_MAX (16 * KIB)
/* Reads come in runs, and the system is asked once for each. */
#define REPORT_LIFETIME (250 * MILLISECOND)

static void guess_from_profile(struct gauge *gauge) {
        const struct profile *profile = &gauge->model.profile;
        struct estimator *own = &gauge->device->estimator;

        if (!gauge_is_of_network(gauge) || own->latency.samples == 0)
                estimator_guess(own, profile->read.latency, profile->read.bandwidth);
        for (size_t mode = 0; mode < profile->mode_count; mode++) {
                gauge->mode_delays[mode] = (struct estimator){ .weight = own->weight };
                estimator_guess(&gauge->mode_delays[mode],
                                profile->modes[mode].latency ?: profile->modes[mode].wake_time, UINT64_MAX);
        }
        gauge->flush_delay = (struct estimator){ .weight = own->weight };
        estimator_guess(&gauge->flush_delay, gauge_is_of_network(gauge) ? 0 : profile->write.latency, UINT64_MAX);
}

static void on_hold_ended(void *context) {
        struct gauge *gauge = context;
        usec_t now = loop_now(gauge->loop),
               end = gauge->model.idle_from + gauge->model.profile.modes[gauge->model.profile.mode_count - 1].after;

        if (end > now) {
                timer_start(&gauge->hold, end - now);
                return;
        }
        (void) gauge->probe->hold_awake(gauge->probe, false);
}

struct gauge *gauge_new(struct loop *loop, struct device *device, const struct profile *profile) {
        struct gauge *gauge = NEW(struct gauge);

        *gauge = (struct gauge){ loop, device };
        power_model_init(&gauge->model, profile, loop_now(loop));
        TAILQ_INIT(&gauge->passages);
        timer_init(&gauge->hold, loop, on_hold_ended, gauge);
        guess_from_profile(gauge);
        return gauge;
}

void gauge_set_profile(struct gauge *gauge, const struct profile *profile, bool emulates) {
        usec_t now = loop_now(gauge->loop);
        double energy = power_model_energy(&gauge->model, now);

        if (emulates == gauge->emulates && profile_equal(profile, &gauge->model.profile))
                return;
        power_model_init(&gauge->model, profile, now);
        power_model_charge(&gauge->model, energy);
        gauge->emulates = emulates;
        guess_from_profile(gauge);
        gauge_release_held(gauge);
}

const struct profile *gauge_profile(const struct gauge *gauge) {
        return &gauge->model.profile;
}

void gauge_set_probe(struct gauge *gauge, struct power_probe *probe) {
        gauge->probe = probe;
}

void gauge_observe(struct gauge *gauge, void (*woken)(void *context), void *context) {
        gauge->woken = woken;
        gauge->context = context;
}

size_t gauge_mode(struct gauge *gauge) {
        struct power_model *model = &gauge->model;
        usec_t now = loop_now(gauge->loop);

        /* While a request is under way the device is waking or awake, whatever the system has yet to notice. */
        if (gauge->probe && !gauge->emulates && !timer_is_running(&gauge->hold) && now >= gauge->probed_at &&
            (gauge_is_of_network(gauge) || TAILQ_EMPTY(&gauge->passages))) {
                enum power_report report = gauge->probe->read(gauge->probe);

                gauge->probed_at = now + REPORT_LIFETIME;
                if (report == POWER_ASLEEP)
                        power_model_note_asleep(model, now);
                else if (report == POWER_AWAKE && power_model_mode(model, now + REPORT_LIFETIME) > 0)
                        power_model_note_awake(model, now);
        }
        return power_model_mode(model, now);
}

usec_t gauge_start_waking(struct gauge *gauge) {
        bool was_deep = power_model_is_deep(&gauge->model, gauge_mode(gauge));
        usec_t awake_at = power_model_wake(&gauge->model, loop_now(gauge->loop));

        gauge->wakes += was_deep;
        if (was_deep && gauge->woken)
                gauge->woken(gauge->context);
        return awake_at;
}

static usec_t beyond(usec_t elapsed, usec_t expected) {
        return elapsed - MIN(elapsed, expected);
}

/* When it emulates, a network is no faster than its profile. The device's own estimate does not see that. */
static usec_t time_when_active(const struct gauge *gauge, size_t size, bool first) {
        const struct estimator *own = &gauge->device->estimator;
        const struct access_cost *cost = &gauge->model.profile.read;
        usec_t latency = first ? estimator_predict(own, 0) : 0, transfer = estimator_predict_transfer(own, size);

        if (!gauge->emulates || !gauge_is_of_network(gauge))
                return latency + transfer;
        return MAX(latency, first ? cost->latency : 0) + MAX(transfer, size * SECOND / cost->bandwidth);
}

void gauge_doubt(struct gauge *gauge) {
        estimator_doubt(&gauge->device->estimator);
        /* A link that is slow while the radio saves power is taken for a slow mode. */
        for (size_t mode = 1; gauge_is_of_network(gauge) && mode < gauge->model.profile.mode_count; mode++)
                estimator_doubt(&gauge->mode_delays[mode]);
}

void gauge_learn(struct gauge *gauge, const struct read_sample *sample) {
        struct estimator *own = &gauge->device->estimator;
        bool deep = power_model_is_deep(&gauge->model, sample->mode);

        /* A radio may never be seen active, but it is no slower then than while it saves power. */
        if (deep && gauge_is_of_network(gauge) && own->latency.samples == 0 &&
            sample->in_device < estimator_predict(own, 0))
                estimator_add_latency(own, sample->in_device);

        usec_t expected = time_when_active(gauge, sample->size, sample->first || gauge_is_of_network(gauge));
        if (deep) {
                if (sample->found_idle)
                        estimator_add_latency(&gauge->mode_delays[sample->mode], beyond(sample->elapsed, expected));
        } else if (sample->found_writing) {
                if (sample->found_idle)
                        estimator_add_latency(&gauge->flush_delay, beyond(sample->elapsed, expected));
        } else if (sample->found_waking) {
                /* It tells nothing of the active mode. */
        } else if (gauge_is_of_network(gauge)) {
                /* The link times bare messages and long transfers itself, but a run of small files has neither. */
                if (sample->in_flight > 0 && sample->in_flight <= SMALL_READ_MAX)
                        estimator_add_latency(
                                own, beyond(sample->in_device, estimator_predict_transfer(own, sample->in_flight)));
        } else if (sample->size <= SMALL_READ_MAX || (sample->first && own->time_per_byte.samples > 0)) {
                if (sample->first)
                        estimator_add_latency(own,
                                              beyond(sample->elapsed, estimator_predict_transfer(own, sample->size)));
        } else {
                usec_t latency = sample->first ? MIN(estimator_predict(own, 0), sample->elapsed / 2) : 0;
                estimator_add_transfer(own, sample->size, sample->elapsed - latency);
        }
}

struct forecast gauge_forecast(struct gauge *gauge, size_t size, bool first, bool guess) {
        const struct power_model *model = &gauge->model;
        size_t mode = gauge_mode(gauge);
        usec_t now = loop_now(gauge->loop), until_awake = beyond(model->awake_at, now);
        bool network = gauge_is_of_network(gauge), deep = power_model_is_deep(model, mode);

        /* What waits for storage is not counted: a cache that is busy would send its reads to the network for nothing.
         */
        size_t backlog = network ? gauge->demanded_bytes + (guess ? gauge->guessed_bytes : 0) : 0;
        struct forecast forecast = {
                .ideal = { time_when_active(gauge, size + backlog, first || network),
                           power_model_access_energy(&model->profile.read, size) },
                .active_power = power_model_active_power(model),
                .asleep = deep,
                .would_wake = gauge_would_wake(gauge),
                .waking_up = until_awake > 0 && gauge_can_sleep(gauge),
        };

        forecast.ideal.time += gauge->writing > 0 ? estimator_predict(&gauge->flush_delay, 0) : 0;
        forecast.now = forecast.ideal;
        forecast.now.time += deep                 ? estimator_predict(&gauge->mode_delays[mode], 0)
                             : forecast.waking_up ? until_awake
                                                  : 0;
        if (gauge_can_sleep(gauge))
                forecast.waking = (struct expense){ forecast.would_wake ? forecast.now.time - forecast.ideal.time
                                                                        : model->profile.modes[mode].wake_time,
                                                    power_model_wake_energy(model, now) };
        /* Each request keeps a device awake for longer, unless it is served in its sleep. */
        if (forecast.would_wake || !deep)
                forecast.now.energy += forecast.waking.energy;
        return forecast;
}

bool gauge_is_asleep(struct gauge *gauge) {
        return power_model_is_deep(&gauge->model, gauge_mode(gauge));
}

bool gauge_would_wake(struct gauge *gauge) {
        return gauge_is_asleep(gauge) && !power_model_serves(&gauge->model, gauge_mode(gauge));
}

bool gauge_can_sleep(const struct gauge *gauge) {
        return power_model_is_deep(&gauge->model, gauge->model.profile.mode_count - 1);
}

/* A real radio that saves power wakes by itself for traffic, and the system does not tell. */
static size_t apparent_mode(struct gauge *gauge) {
        size_t mode = gauge_mode(gauge);
        bool in_use = !TAILQ_EMPTY(&gauge->passages) ||
                      loop_now(gauge->loop) - gauge->last_use < gauge->model.profile.modes[mode].after;

        return in_use && !gauge->emulates && power_model_serves(&gauge->model, mode) ? 0 : mode;
}

struct gauge_reading gauge_reading(struct gauge *gauge) {
        return (struct gauge_reading){
                .mode = gauge->model.profile.modes[apparent_mode(gauge)].name,
                .energy = power_model_energy(&gauge->model, loop_now(gauge->loop)),
                .reads = gauge->reads,
                .wakes = gauge->wakes,
                .estimator = gauge->device->estimator,
        };
}

void write_estimates(struct writer *writer, const struct gauge *gauge) {
        write_bytes(writer, bytes_of_string(gauge->model.profile.name));
        write_u8(writer, gauge->emulates);
        write_estimator(writer, &gauge->device->estimator);
        write_estimator(writer, &gauge->flush_delay);
        for (size_t mode = 1; mode < gauge->model.profile.mode_count; mode++)
                write_estimator(writer, &gauge->mode_delays[mode]);
}

void gauge_recall(struct gauge *gauge, struct bytes estimates) {
        struct estimator own = gauge->device->estimator;
        struct reader reader = reader_of(estimates);
        struct gauge recalled = *gauge;

        reader_require(&reader, bytes_equal(read_bytes(&reader, CONFIG_WORD_SIZE_MAX),
                                            bytes_of_string(gauge->model.profile.name)));
        reader_require(&reader, read_bool(&reader) == gauge->emulates);
        read_estimator(&reader, &own);
        read_estimator(&reader, &recalled.flush_delay);
        for (size_t mode = 1; mode < gauge->model.profile.mode_count; mode++)
                read_estimator(&reader, &recalled.mode_delays[mode]);
        if (reader_finish(&reader) < 0)
                return;

        gauge->device->estimator = own;
        gauge->flush_delay = recalled.flush_delay;
        memcpy(gauge->mode_delays, recalled.mode_delays, sizeof(gauge->mode_delays));
        /* The machine may have moved since. */
        if (gauge_is_of_network(gauge))
                gauge_doubt(gauge);
}
