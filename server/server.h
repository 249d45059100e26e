/* The server's core. It reaches time, storage and the network through their seams. Loop thread only. */
#pragma once

#include "common/disk.h"
#include "common/loop.h"
#include "common/transport.h"
#include "server/admin.h"

struct server;

struct server_settings {
        usec_t retention;           /* of superseded and deleted versions */
        usec_t device_patience;     /* how long a device that is away holds back the versions that it may rest on */
        usec_t collection_interval; /* 0 for never */
        uint64_t ballast;           /* bytes held as a file, for when other programs fill the disk */
};

#define SERVER_SETTINGS_DEFAULT                                                                                        \
        ((struct server_settings){ MINUTE * 60 * 24 * 30, MINUTE * 60 * 24 * 180, MINUTE * 60 * 6, 24 * MIB })

/* Loop, disk and listener outlive the server. */
struct server_options {
        struct loop *loop;
        struct disk *disk; /* the data folder; set up on first use. The caller keeps a second server out of it */
        struct listener *listener;
        struct server_settings settings;
};

/* May block. Logs why it failed. */
int server_open(const struct server_options *options, struct server **ret);
/* Accepts NULL. */
void server_close(struct server *server);
DEFINE_CLEANUP(struct server *, server_close)

/* Another process has changed the store: drops the connections of clients that are now revoked. */
void server_recheck_clients(struct server *server);

typedef void (*purge_handler)(void *context, int result, struct purge_result outcome);

/* As admin_purge(), while it serves. done is called once, never from inside this call. */
void server_purge(struct server *server, usec_t older_than, purge_handler done, void *context);
