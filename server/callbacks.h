/* Keeps clients current. Each session has one ordered stream, in which the volume's commits are pushed and its
 * questions about metadata are answered: an answer waits until all changes before it have been sent.
 *
 * All that a stream holds is a position in the commit log and its mutes, so a slow client costs no memory. Loop thread
 * only; the caller holds the session. */
#pragma once

#include "server/session.h"

void callbacks_subscribe(struct session *session, const struct message *subscribe);
void callbacks_heard(struct session *session);
void callbacks_mute(struct session *session, const struct message *mute);
/* A FETCH, a CATCH_UP or a BARRIER. */
void callbacks_ask(struct session *session, const struct message *question);

/* The volume has a new commit. Its subscribers are told when the loop next runs, once for all that came meanwhile. */
void callbacks_announce(struct services *services, struct volume_id volume);

/* The memory that its mutes take. Accepts NULL. */
size_t stream_size(const struct stream *stream);

/* For the end of a session, and for freeing it. Both accept NULL. */
void stream_cancel(struct stream *stream);
void stream_free(struct stream *stream);
