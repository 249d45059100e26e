/* Decides in which order to ask the devices for a chunk, and when one that sleeps is worth waking. All of it is a
 * function of its inputs. */
#pragma once

#include "daemon/wolverine.h"

/* What a second and a joule are worth. */
struct priorities {
        unsigned knob;     /* from 0, for energy alone, to KNOB_MAX, for time alone */
        double base_power; /* watts that the machine takes while it waits */
        bool metered;
};

/* What is known of one device that has the chunk. */
struct device_prospect {
        bool usable;
        bool over_network;
        struct forecast forecast;
};

/* In joules, of the whole machine. */
double read_planner_energy(const struct priorities *priorities, struct expense expense);
/* The weighted sum of time and energy, in microseconds. Energy counts as the time that it would run the idle machine.
 */
usec_t read_planner_weigh(const struct priorities *priorities, struct expense expense);
/* Of a read now, with what a network's risk and price add. */
usec_t read_planner_cost(const struct priorities *priorities, const struct device_prospect *prospect);

/* Fills ret_order with the indexes of the usable devices, cheapest first, and gives their number. In the background,
 * those that would have to be woken come last. */
size_t read_planner_rank(const struct priorities *priorities, const struct device_prospect prospects[], size_t count,
                         bool background, size_t ret_order[]);

/* What is lost because a device sleeps, or has been idle for so long that a read would keep it from that. */
struct ghost_hint {
        size_t device;
        usec_t loss;  /* 0 if nothing is */
        usec_t delay; /* the time that the read takes longer */
};

/* Radio and disk sleep apart, and either would help. If only the better one heard of each read, mixed sizes would
 * split the evidence, and neither would wake. */
struct ghost_hints {
        struct ghost_hint network, storage;
};

/* For a read that goes to the device chosen. */
struct ghost_hints read_planner_hint(const struct priorities *priorities, const struct device_prospect prospects[],
                                     size_t count, size_t chosen);

/* The hints that one device has had. Zeroed at first. */
struct ghost_account {
        usec_t balance, updated;
};

/* True when they add up to the cost of waking it; the account then starts over. They fade as fast as staying awake
 * would cost, so a trickle of reads that would not pay for that wakes nothing. */
bool read_planner_credit(const struct priorities *priorities, struct ghost_account *account,
                         const struct forecast *forecast, struct ghost_hint hint, usec_t now);
