/* What both ends of a control socket share. A connection carries one request and its answer, each a line of JSON. */
#pragma once

#include <sys/socket.h>

#include "common/bytes.h"

#define CONTROL_VERSION 1
#define CONTROL_REQUEST_SIZE_MAX (64 * KIB)
#define CONTROL_ANSWER_SIZE_MAX (16 * MIB)

/* Both give a non-blocking descriptor. folder may be longer than a socket's address. */

/* Replaces a socket that a dead process left: the caller holds the folder's lock. */
int control_socket_listen(const char *folder, const char *name);
/* -ESRCH if nothing listens there. */
int control_socket_connect(const char *folder, const char *name);

int control_socket_peer(int fd, struct ucred *ret);
