/* Follows the way to the server: which kind of interface it is, and whether that saves power. Loop thread only; a
 * worker asks the system, and only when something has changed or is being read. */
#pragma once

#include "common/address.h"
#include "common/loop.h"
#include "devices/power_probe.h"

struct radio;

struct radio_options {
        struct loop *loop;
        bool may_control; /* the user lets it turn Wi-Fi power saving off for a while */
        /* The way is of another kind now. */
        void (*changed)(void *context);
        void *context;
};

/* May block. */
struct radio *radio_new(const struct radio_options *options, const struct address *server);
/* Turns power saving back on if it has turned it off. After all use of its probe. May block. */
void radio_free(struct radio *radio);

/* The network, the power supply or the server's address may have changed. */
void radio_recheck(struct radio *radio, const struct address *server);

/* A shipped profile's name. */
const char *radio_profile(const struct radio *radio);
/* It is part of the radio, so freeing it does nothing. */
struct power_probe *radio_probe(struct radio *radio);
