/* Answers questions about chunks. They are read on a worker, a little at a time for each session in turn, and no faster
 * than the client takes them. Loop thread only; the caller holds the session. */
#pragma once

#include "server/session.h"

/* get borrows from encoded, to which this takes a reference. */
void downloads_get(struct session *session, const struct message *get, struct payload *encoded);
void downloads_have(struct session *session, const struct message *message);

/* For the end of a session, and for freeing it. Both accept NULL. */
void downloads_cancel(struct downloads *downloads);
void downloads_free(struct downloads *downloads);
