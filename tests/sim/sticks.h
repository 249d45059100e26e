/* What a person does with sticks, for tests that read as stories. A stick's device has the stick's name. Whatever goes
 * wrong in a call that returns no result fails the test. */
#pragma once

#include "daemon/device_order.h"
#include "tests/sim/sim.h"

const char *stick_name(enum stick stick);
/* Its mount point, on any client. */
const char *stick_folder(enum stick stick);

/* What a client calls it: one that has met it with a damaged charter has another name. Borrowed until time passes. */
const char *sim_name_of_stick(struct sim *sim, enum machine client, enum stick stick);

/* The medium. No daemon is told. */

void sim_insert(struct sim *sim, enum stick stick, enum machine client);
/* What is not synced on it is lost or torn, and what is open fails from now on. */
void sim_pull(struct sim *sim, enum stick stick);
/* The client that it is in, or SERVER for none. */
enum machine sim_host(struct sim *sim, enum stick stick);

/* Orders */

/* Runs the order to its end, and gives its result. With ret_message, the caller frees that; it may be NULL. */
int sim_try_order(struct sim *sim, enum machine client, struct device_order *order, char **ret_message);
void sim_order(struct sim *sim, enum machine client, struct device_order order);

/* Inserts a blank stick, and makes a device of it. */
void sim_add_stick(struct sim *sim, enum stick stick, enum machine client, uint64_t size);
/* Inserts it, and attaches it as hotplug would. */
void sim_plug(struct sim *sim, enum stick stick, enum machine client);
/* Detaches it in good order, sees that nothing on it is open, and pulls it. */
void sim_unplug(struct sim *sim, enum stick stick);
/* Pulls it, and tells the daemon as hotplug would. */
void sim_yank(struct sim *sim, enum stick stick);

void sim_pin(struct sim *sim, enum stick stick, const char *path);
/* Of a path on a stick that is attached. */
struct holding sim_holding(struct sim *sim, enum stick stick, const char *path);

/* A device that the client knows, by its name. What it points to is borrowed until time passes. */
struct known_device sim_device(struct sim *sim, enum machine client, const char *name);
/* That the device's trouble has these words; with NULL, that it has none. */
void assert_trouble(struct sim *sim, enum machine client, const char *name, const char *words);
