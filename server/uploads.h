/* Takes in what a client writes. A PUT passes the verifier and then the committer; a COMMIT keeps its place behind the
 * session's PUTs. Each is answered once its group is durable. Loop thread only; the caller holds the session. */
#pragma once

#include "server/session.h"

/* The message borrows from encoded, to which these take a reference. */
void uploads_put(struct session *session, const struct message *put, struct payload *encoded);
void uploads_commit(struct session *session, const struct message *commit, struct payload *encoded);
