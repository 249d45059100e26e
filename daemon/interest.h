/* Keeps this machine from hearing of what it does not hold: it declines other machines' new objects, and has the server
 * mute what it is told of in vain. Loop thread only.
 *
 * Nothing goes stale, as long as nothing muted comes to be held unless the server knows. A fetch tells it by itself.
 * For a cache that arrives, see device_set_is_current(); for what own work turns into, interest_hear_all(). */
#pragma once

#include "daemon/orphans.h"
#include "daemon/view.h"

struct interest {
        struct view *view;
        struct nodes *nodes;
        struct orphans *orphans;
        /* The mutes have ended, after interest_hear_all() gave false. */
        void (*hears_all)(void *context);
        void *context;

        bool unmuting;
        struct record_fetch unmute;
};

/* What the caches should learn of a pushed batch. Its items are appended to buffer, which must be empty. */
struct batch interest_select(struct interest *interest, const struct batch *batch, struct writer *buffer);
/* After they have. Does nothing while the machine is at work, as that may come to hold anything. */
void interest_mute_rest(struct interest *interest, const struct batch *batch);
/* Whether the server holds nothing back. If it may, it is asked to stop. */
bool interest_hear_all(struct interest *interest);
