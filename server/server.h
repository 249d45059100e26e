/* The server's core. It reaches time, storage and the network through their seams. Loop thread only. */
#pragma once

#include "common/disk.h"
#include "common/loop.h"
#include "common/transport.h"

struct server;

/* All three outlive the server. */
struct server_options {
        struct loop *loop;
        struct disk *disk; /* the data folder; set up on first use. The caller keeps a second server out of it */
        struct listener *listener;
};

/* May block. Logs why it failed. */
int server_open(const struct server_options *options, struct server **ret);
/* Accepts NULL. */
void server_close(struct server *server);
DEFINE_CLEANUP(struct server *, server_close)

/* Another process has changed the store: drops the connections of clients that are now revoked. */
void server_recheck_clients(struct server *server);
