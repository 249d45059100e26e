#include "devices/power_model.h"

/* A person would not notice a shorter delay. */
#define DEEP_WAKE_TIME_MIN (100 * MILLISECOND)

void power_model_init(struct power_model *model, const struct profile *profile, usec_t now) {
        *model = (struct power_model){ *profile, now, now, .accounted = now };
}

size_t power_model_mode(const struct power_model *model, usec_t now) {
        size_t mode = model->floor;

        while (mode + 1 < model->profile.mode_count && now >= model->idle_from + model->profile.modes[mode + 1].after)
                mode++;
        return mode;
}

bool power_model_serves(const struct power_model *model, size_t mode) {
        return mode == 0 || model->profile.modes[mode].latency > 0;
}

bool power_model_is_deep(const struct power_model *model, size_t mode) {
        return mode > 0 &&
               (power_model_serves(model, mode) || model->profile.modes[mode].wake_time >= DEEP_WAKE_TIME_MIN);
}

static double power_of(const struct power_model *model, size_t mode) {
        const struct profile *profile = &model->profile;

        return (double) (profile->modes[mode].power - profile->modes[profile->mode_count - 1].power) / MICROS;
}

/* Of idling from from to to, after the idle timer had started at start. */
static double idle_energy(const struct power_model *model, size_t first_mode, usec_t start, usec_t from, usec_t to) {
        const struct profile *profile = &model->profile;
        double energy = 0;

        for (size_t mode = first_mode; mode + 1 < profile->mode_count; mode++) {
                usec_t entered = mode == first_mode ? from : MAX(from, start + profile->modes[mode].after);
                usec_t left = start + profile->modes[mode + 1].after;

                if (MIN(left, to) > entered)
                        energy += power_of(model, mode) * (double) (MIN(left, to) - entered) / SECOND;
                if (from < left && left <= to)
                        energy += (double) profile->modes[mode + 1].sleep_energy / MICROS;
        }
        return energy;
}

double power_model_energy(struct power_model *model, usec_t now) {
        model->energy += idle_energy(model, model->floor, model->idle_from, model->accounted, now);
        model->accounted = now;
        return model->energy;
}

usec_t power_model_wake(struct power_model *model, usec_t now) {
        size_t mode = power_model_mode(model, now);
        const struct power_mode *from = &model->profile.modes[mode];

        (void) power_model_energy(model, now);
        if (mode > 0) {
                /* It cannot turn back while it is still going to sleep. */
                usec_t asleep_at = model->floor > 0 ? now : model->idle_from + from->after + from->sleep_time;

                model->awake_at = MAX(now, asleep_at) + from->wake_time;
                model->energy += (double) from->wake_energy / MICROS;
        }
        model->floor = 0;
        model->idle_from = MAX(model->idle_from, MAX(now, model->awake_at));
        return MAX(now, model->awake_at);
}

void power_model_note_asleep(struct power_model *model, usec_t now) {
        (void) power_model_energy(model, now);
        model->floor = model->profile.mode_count - 1;
}

void power_model_note_awake(struct power_model *model, usec_t now) {
        (void) power_model_energy(model, now);
        model->floor = 0;
        model->idle_from = MAX(model->idle_from, now);
}

void power_model_note_busy(struct power_model *model, usec_t now, usec_t until) {
        (void) power_model_energy(model, now);
        if (power_model_mode(model, now) == 0)
                model->idle_from = MAX(model->idle_from, until);
}

double power_model_access_energy(const struct access_cost *cost, size_t size) {
        return ((double) cost->energy + (double) cost->energy_per_mib * (double) size / MIB) / MICROS;
}

void power_model_charge(struct power_model *model, double energy) {
        model->energy += energy;
}

double power_model_wake_energy(const struct power_model *model, usec_t now) {
        const struct profile *profile = &model->profile;
        size_t mode = power_model_mode(model, now);
        usec_t idle_limit = profile->modes[profile->mode_count - 1].after;
        double alone = (double) profile->modes[mode].wake_energy / MICROS +
                       idle_energy(model, 0, MAX(now, model->idle_from), now, USEC_NEVER) -
                       idle_energy(model, model->floor, model->idle_from, now, USEC_NEVER);

        if (model->expected_at <= now || model->expected_at - now > idle_limit)
                return alone;

        /* All that is added is the sleep that it would have had until then. */
        usec_t asleep_from = mode == profile->mode_count - 1 ? now : model->idle_from + idle_limit;
        usec_t lost_sleep = model->expected_at - MIN(model->expected_at, asleep_from);
        return MIN(alone, power_of(model, 0) * (double) lost_sleep / SECOND);
}

double power_model_active_power(const struct power_model *model) {
        return power_of(model, 0);
}
