/* A server's data folder, opened for looking after it. */
#pragma once

#include "common/event_loop.h"
#include "common/invitation.h"
#include "server/admin.h"
#include "server/server.h"

#define SERVER_LOCK_FILE DATA_FOLDER_RUNTIME_PREFIX "lock"
#define SERVER_CONTROL_SOCKET DATA_FOLDER_RUNTIME_PREFIX "control"

struct server_folder {
        char *path; /* absolute */
        struct event_loop *events;
        struct disk *disk;
        struct admin *admin;
};

enum server_folder_mode {
        SERVER_FOLDER_IN_USE, /* a server has set it up */
        SERVER_FOLDER_EXISTING,
        SERVER_FOLDER_MAKE, /* to be served, so it must not be another user's */
};

/* Each call logs why it failed. */
int server_folder_open(const char *path, enum server_folder_mode mode, struct server_folder **ret);
/* Before writing packs into a folder, which its owner could not read if they were another user's. */
int server_folder_check_owner(const char *path, const char *remedy);
/* Before a folder is set up for a server: fails as that server would if it cannot listen there. */
int server_folder_check_address(const char *path, const struct address *address);
void server_folder_close(struct server_folder *folder);
DEFINE_CLEANUP(struct server_folder *, server_folder_close)

/* The defaults, and what its configuration file says. */
int server_folder_settings(const struct server_folder *folder, struct server_settings *ret);
struct public_key server_folder_server_key(const struct server_folder *folder);
/* 1 and where its server listens or last listened; 0 if it never has. */
int server_folder_address(struct server_folder *folder, struct address *ret);
/* Completes an invitation that has its addresses. */
int server_folder_invite(struct server_folder *folder, const struct invitation_terms *terms,
                         struct invitation *invitation);
