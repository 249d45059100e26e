/* Runs collections beside a server's work: by the clock, and when a person asks. One at a time. Loop thread only. */
#pragma once

#include "server/committer.h"
#include "server/server.h"

struct collector;

struct collector *collector_new(struct loop *loop, struct committer *committer, struct store_parts parts,
                                const struct server_settings *settings);
/* Takes no further step. Those who wait get -ECANCELED. */
void collector_stop(struct collector *collector);
/* After the committer has been freed. */
void collector_free(struct collector *collector);

/* As server_purge(). */
void collector_purge(struct collector *collector, usec_t older_than, purge_handler done, void *context);
