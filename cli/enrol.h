/* Joins a volume, and records that in the home. */
#pragma once

#include "cli/home.h"
#include "cli/membership.h"

/* The home is locked, and membership is what it holds so far. name may be NULL, for the host's. Blocks, and logs why it
 * failed. */
int enrol(const struct home *home, const struct invitation *invitation, const char *name,
          struct membership *membership);

/* The same for a home that has joined this invitation's server. name may be NULL, for the one that it had. Changes
 * nothing here unless the server admits it to the same volume. */
int enrol_again(const struct home *home, const struct invitation *invitation, const char *name,
                struct membership *membership);

/* Makes a valid label of any host name. */
void label_from_host_name(const char *host, char ret[LABEL_SIZE_MAX + 1]);
