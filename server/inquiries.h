/* Serves ASK. A session's inquiries take turns, so each session has one at work: first on a worker, which reads a
 * snapshot, and then, if it changes the volume, in as many ordinary commits as it needs. A change that has begun is
 * finished even if its client leaves. Loop thread only; the caller holds the session. */
#pragma once

#include "server/session.h"

/* A session that has more waiting is refused. */
#define INQUIRIES_WAITING_MAX 256

void inquiries_ask(struct session *session, const struct message *message, struct payload *encoded);
