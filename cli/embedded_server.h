/* The server that `up` runs: a child of the daemon, on a folder in the home. It ends when the daemon does, however
 * that happens. */
#pragma once

#include "cli/home.h"
#include "cli/membership.h"
#include "common/event_loop.h"

struct embedded_server;

/* Returns once it listens, the home has joined it, and membership names its address. An empty host in listen means
 * loopback. Call it on the main thread, with the home locked. Logs why it failed. */
int embedded_server_start(struct event_loop *events, const struct home *home, const struct address *listen,
                          struct membership *membership, struct embedded_server **ret);
/* From now on its log joins this process's. */
void embedded_server_follow_log(struct embedded_server *server);
/* Waits for its end. Accepts NULL. */
void embedded_server_stop(struct embedded_server *server);
DEFINE_CLEANUP(struct embedded_server *, embedded_server_stop)

const struct address *embedded_server_address(const struct embedded_server *server);

/* For a plain mount: says so if the home's server is one that `up` starts, and is not running. */
void embedded_server_warn_if_absent(const struct home *home, const struct membership *membership);
