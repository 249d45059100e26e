/* Puts one request to a control socket. Failures are logged, but for -ESRCH: nothing listens there, or no longer. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "cli/text.h"
#include "common/clock.h"

/* For a request that is answered at once. */
#define CONTROL_PATIENCE (10 * SECOND)

struct control_client;

/* Borrows folder and name. */
int control_client_connect(const char *folder, const char *name, struct control_client **ret);
/* Cancels a request that has no answer yet. */
void control_client_free(struct control_client *client);
DEFINE_CLEANUP(struct control_client *, control_client_free)

/* Of the process that listens; 0 if it is in another namespace. */
pid_t control_client_peer(const struct control_client *client);

/* Takes arguments, which may be NULL. */
int control_client_send(struct control_client *client, const char *request, json_t *arguments);
/* Whether the answer, or the end of the connection, has arrived within the timeout. */
bool control_client_wait(struct control_client *client, usec_t timeout);
/* Once waiting has ended. -EREMOTEIO if the request failed. */
int control_client_result(struct control_client *client, json_t **ret);

/* All of the above, within CONTROL_PATIENCE. */
int control_ask(const char *folder, const char *name, const char *request, json_t **ret);
