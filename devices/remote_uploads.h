/* Sends bursts to the server: each one's chunks, then its transaction, in order and with no wait between them. Private
 * to the remote device. */
#pragma once

#include "devices/remote_link.h"

/* With the reads' share, within BYTES_IN_FLIGHT_MAX. */
#define UPLOAD_BYTES_IN_FLIGHT_MAX (20 * MIB)

struct remote_uploads;

struct remote_uploads *uploads_new(struct remote_link *link, struct loop *loop);
/* Nothing may be queued or under way: see uploads_fail(). */
void uploads_free(struct remote_uploads *uploads);

/* Only queues. */
void uploads_add(struct remote_uploads *uploads, struct write_burst *burst);

/* The link is up. Sends what the window has room for. */
void uploads_send(struct remote_uploads *uploads);
/* Takes LACKING, STORED or COMMITTED. -EBADMSG if it was not asked for. */
int uploads_receive(struct remote_uploads *uploads, const struct message *message);
/* Ends all bursts, in order, but those that their dones add. Returns whether there were any. */
bool uploads_fail(struct remote_uploads *uploads, int error);
