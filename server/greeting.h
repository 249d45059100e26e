/* The first message of a connection. Loop thread only; the caller holds the session. */
#pragma once

#include "server/session.h"

void greeting_hello(struct session *session, const struct message *hello);
void greeting_join(struct session *session, const struct message *join);
