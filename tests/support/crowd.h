/* Many clients that have a link to the server and nothing else: no cache, no journal and no mount. */
#pragma once

#include "devices/remote.h"

struct crowd;

struct crowd *crowd_new(struct loop *loop);
/* Closes its connections. */
void crowd_free(struct crowd *crowd);
DEFINE_CLEANUP(struct crowd *, crowd_free)

/* One more, which has joined. It connects when the loop runs. dialer outlives the crowd. */
void crowd_add(struct crowd *crowd, struct dialer *dialer, const struct enrolment *enrolment);

/* Each tells the server that it holds none of the objects from first to last. */
void crowd_mute(struct crowd *crowd, uint64_t first, uint64_t last);
/* Each pings at once, as it otherwise does every few minutes. */
void crowd_ping(struct crowd *crowd);

struct crowd_counts {
        size_t connected;
        uint64_t oldest_commit; /* all have heard of it */
        uint64_t batches;       /* of changes, that all together have been sent */
};

struct crowd_counts crowd_count(const struct crowd *crowd);
