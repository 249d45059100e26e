/* The machines that the experiments run on, as names of shipped profiles, and how a simulated client becomes one. */
#pragma once

#include "tests/sim/power.h"

/* The client that is measured. DESKTOP only puts the files on the server. */
#define SUBJECT LAPTOP

struct hardware {
        const char *name;
        const char *network;
        const char *disk, *flash;         /* in figures 4 and 7 to 9 */
        const char *laptop_disk, *stick;  /* in figure 6 */
        uint64_t laptop_bytes_per_second; /* of the link in figure 6; 0 for the network's own */
};

const struct hardware *hardware_named(const char *name);

/* Gives the subject's link the latency of a profile plus added_latency, and its bandwidth unless another is given.
 * Gives the round trip. */
usec_t hardware_shape_link(struct sim *sim, const char *network, usec_t added_latency, uint64_t bytes_per_second);
/* Has a device of the subject obey a profile, with its power saving turned off. */
void hardware_emulate_awake(struct sim *sim, const char *device, const char *name);
/* Lets the queues drain, and every device fall asleep. */
void hardware_rest(struct sim *sim);
