/* Which power mode a device is in, and the energy that it has used, by its profile. The mode follows from the time
 * since the device was last busy, so the model needs no timer. Energies are in joules, beyond what the deepest mode
 * takes. */
#pragma once

#include "devices/profile.h"

struct power_model {
        struct profile profile;
        usec_t idle_from; /* when the idle timer last started; in the future while the device wakes or works */
        usec_t awake_at;  /* when it has woken, or will have */
        size_t floor;     /* the mode that it is in at least, until it is woken */
        usec_t accounted; /* up to when energy includes idling */
        double energy;
        usec_t expected_at; /* when work that has been put off will use it; past if there is none */
};

/* It has just been busy. */
void power_model_init(struct power_model *model, const struct profile *profile, usec_t now);

size_t power_model_mode(const struct power_model *model, usec_t now);
/* Whether being in that mode makes a difference that a plan should heed. A light sleep is just part of the latency. */
bool power_model_is_deep(const struct power_model *model, size_t mode);
/* Whether it serves requests in that mode without waking. */
bool power_model_serves(const struct power_model *model, size_t mode);

/* Starts to wake it, unless it is awake or waking, and gives the time at which it is awake. */
usec_t power_model_wake(struct power_model *model, usec_t now);
/* The system says that it is in its deepest mode; or that it is awake, whoever has woken it. */
void power_model_note_asleep(struct power_model *model, usec_t now);
void power_model_note_awake(struct power_model *model, usec_t now);
/* It is busy until then. That does not wake it. */
void power_model_note_busy(struct power_model *model, usec_t now, usec_t until);

double power_model_access_energy(const struct access_cost *cost, size_t size);
void power_model_charge(struct power_model *model, double energy);
/* What it costs to have the device active from now on, until it has gone to sleep again by itself. What
 * the expected work will cost anyway is left out. */
double power_model_wake_energy(const struct power_model *model, usec_t now);
/* In watts: what staying active takes. */
double power_model_active_power(const struct power_model *model);
/* So far. */
double power_model_energy(struct power_model *model, usec_t now);
